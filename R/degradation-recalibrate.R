#' Learn from the field
#'
#' Updates the gap between laboratory and service in a fit of [degradation_model()], from the
#' readings or the claims of units in service. It says how far B10 has moved, and
#' `autoplot(fit, type = "field")` draws the data under the fit before and after.
#'
#' It also learns how much more, or less, the units scatter than the laboratory's cells. Without
#' that, the first few claims of a varied fleet would be taken for the life of all. Readings also
#' show whether the curve of wear has another shape in service, and whether they share a bias.
#'
#' The laboratory's draws stay as they are. For each of them, what is particular to the field is
#' drawn from its posterior, so no draw is reweighted, and no answer for the laboratory moves.
#' `vignette("degradation-model")` has the model.
#'
#' @section What to give:
#' * **Claims** have the columns `life`, `failed` and perhaps `count`. A unit that still works has
#'   its present age as `life`. Give all such units: the claims alone say nothing of their share.
#'   Claims that are counted by the month have the middle of their month.
#'   Give only claims of wear; [competing_risks()] joins the other causes.
#' * **Readings** have the units' names, the clock and the response, as the fit's data had. They may
#'   be rounded, capped at 100 %, or wild. Units that have failed send no readings, so once more
#'   than a few have, give the claims too.
#'
#' Either also has the stresses that its duty lacks. A second call **replaces** the earlier claims,
#' or the earlier readings, so nothing counts twice: give all that you have so far. Claims and
#' readings add to each other, so leave out the readings of units that are among the claims as
#' failed.
#'
#' @section Which answers change:
#' Every answer under a duty does: fully under the duties of the field, and under any other by the
#' part of the gap that duties share. If the units had no duty, the answers at constant conditions
#' and under a data frame as `profile` change too, and are then for service. A note under each
#' answer says so. Forecasts of the test's own cells, and plans of tests, never change.
#'
#' A warning of class `cyclelife_field` says when the gap lies outside the central 95 % of its
#' prior, or when the ages of the claims are not those of wear. [verdict()] repeats it.
#'
#' @param fit A fit from [degradation_model()].
#' @param newdata A data frame of claims or of readings.
#' @param threshold A number: the response at which a unit is claimed. Readings need none.
#' @param profile The units' duty, from [duty_cycle()] or [duty_mix()], or `NULL` if `newdata` has
#'   their stresses. For claims it may also be a data frame of times and stresses.
#' @param ... Must be empty.
#' @param pack A result of [battery_pack()], if the claims are of packs. Or `NULL`.
#' @param noise A number: the standard error of each reading. Or a string that names the column of
#'   those, or of the labels of their sources, each of which gets an estimated one. `NULL` takes the
#'   fit's own column if `newdata` has it, and otherwise estimates one for all.
#' @param bias A number: the scale of the prior of an error that all readings share, as a share of
#'   the response. That prior is Student's t with 4 degrees of freedom. With 0 there is no such
#'   error.
#' @param duties A named list of results of [duty_cycle()], which the column `duty` of `newdata`
#'   names; or `NULL` for the fit's own.
#' @inheritParams eop
#' @return The fit, with what it has learnt.
#' @examples
#' set.seed(1)
#' fit <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), simulated_storage, time = "days", draws = 200
#' )
#' # Of 400 units at about 25 C, 21 have come back
#' claims <- data.frame(
#'   life = c(700, 800, 900, 900), failed = c(TRUE, TRUE, TRUE, FALSE), count = c(2, 6, 13, 379),
#'   temperature_c = 25
#' )
#' in_service <- recalibrate(fit, claims, threshold = 0.8)
#' b_life(in_service, data.frame(temperature_c = 25), threshold = 0.8)
#' @export
recalibrate.cyclelife_degradation <- function(fit, newdata, # nolint: object_name_linter.
                                              threshold = NULL, profile = NULL, ..., pack = NULL,
                                              noise = NULL, bias = 0.003, duties = NULL,
                                              threads = NULL) {
  check_no_dots(...)
  fit <- check_fit(fit)
  newdata <- check_table(newdata)
  if (given_priors(fit$prior)[["service", "median"]] == 0) {
    stop_cyclelife(
      "The fit has no gap between laboratory and service to update.",
      i = "Fit it without {.code service = 0} in its prior."
    )
  }
  if (!is.null(threshold)) check_threshold_side(fit, check_threshold(threshold, fit$scale$log))
  check_that(is_number(bias) && bias >= 0 && bias < 1, bias, "a share from 0 up", "bias")
  given <- list(threshold = threshold, profile = check_profile(profile), duties = duties)
  field <- as.list(fit[["field"]])[intersect(c("claims", "readings"), names(fit[["field"]]))]
  if (are_claims(fit, newdata)) {
    check_that(is.null(noise), noise, "NULL for claims", "noise")
    claims <- c(given, list(data = check_claims(fit, newdata, threshold), pack = check_pack(pack)))
    field$claims <- replacing_claims(field[["claims"]], claims)
  } else {
    check_that(is.null(pack), pack, "NULL for readings", "pack")
    if (!is.null(field[["readings"]])) inform_cyclelife("These readings replace the earlier ones.")
    newdata[[fit$design$cycle]] <- on_fit_clock(fit, newdata[[fit$design$cycle]])
    field$readings <- c(given, list(data = newdata, noise = noise, bias = bias))
  }
  warn_counted_twice(fit, field)
  fit <- learn_from_field(
    laboratory_fit(fit), field, new_executor(threads, "Learning from the field")
  )
  inform_cyclelife("{describe_move(fit)}")
  raise_fit_warnings(fit, "field")
  fit
}

are_claims <- function(fit, newdata) {
  is_read <- all(c(fit$design$cycle, response_columns(fit$design)) %in% names(newdata))
  if (!is_read) {
    hint <- paste0(
      "Claims have the columns `life` and `failed`, and readings have ",
      some(c(fit$design$unit, fit$design$cycle, response_columns(fit$design))), "."
    )
    check_columns(newdata, c("life", "failed"), "newdata", hint)
  }
  all(c("life", "failed") %in% names(newdata))
}

replacing_claims <- function(earlier, claims) {
  if (!is.null(earlier)) {
    before <- claim_count(earlier$data)
    if (claim_count(claims$data) < before) {
      warn_cyclelife(
        "These {counted(claim_count(claims$data), 'claim')} replace the earlier {before}.",
        i = "Give all the claims so far, and not only the new ones."
      )
    } else {
      inform_cyclelife("These claims replace the earlier {before}.")
    }
  }
  claims
}

warn_counted_twice <- function(fit, field) {
  unit <- fit$design$unit
  claims <- field[["claims"]]$data
  twice <- intersect(
    exact_labels(claims[[unit]][claims$failed]), exact_labels(field[["readings"]]$data[[unit]])
  )
  if (length(twice) > 0) {
    warn_cyclelife(
      "Cell {some(twice)} has both a claim and readings, so its wear counts twice.",
      i = "Leave out the readings of units that have failed."
    )
  }
}

# Each kind of data in the `field` becomes a source. That has its `schedules`, its greatest age as
# `end`, what the fit `keeps` of it, and `likelihood(fit, executor)`. That gives a function of the
# draws of the field, with the `log_likelihood` of each, its `faults` in words, and any `reach`:
# a later age up to which the field has shown how units wear.
learn_from_field <- function(laboratory, field, executor) {
  fit <- laboratory
  is_constant <- vapply(field, function(x) has_constant_units(fit, x), NA)
  fit$field <- list(duties = if (any(is_constant)) constant_duty)
  readers <- list(claims = claims_source, readings = readings_source)
  sources <- once_each(Map(function(read, x) read(fit, x), readers[names(field)], field))
  parts <- do.call(c, lapply(do.call(c, lapply(sources, `[[`, "schedules")), schedule_parts))
  sites <- do.call(join_sites, unname(lapply(parts, `[[`, "sites")))
  fit$field <- c(Map(c, field, lapply(sources, `[[`, "keeps")), list(
    duties = sorted_names(sites$duty), end = max(parts_of(sources, "end")),
    sites = take_sites(sites, even_rows(seq_along(sites$batch), most_field_conditions)),
    scatter = max(life_scatter(laboratory), 0.03, na.rm = TRUE)
  ))
  prior <- field_prior(fit, do.call(rbind, lapply(sources, `[[`, "priors")))
  fit$draws$departures <- field_departures(fit)
  fit$draws$field <- prior$completed(0 * prior$start)
  likelihoods <- lapply(sources, function(source) source$likelihood(fit, executor))
  log_likelihood <- function(x) {
    field <- prior$completed(x)
    Reduce(`+`, lapply(likelihoods, function(one) one$log_likelihood(field)))
  }
  found <- with_seed(integration_seed, {
    drawn <- sample_field(log_likelihood, prior)
    c(drawn, list(field = prior$completed(drawn$draws, with_parts = TRUE)))
  })
  fit$draws$field <- found$field
  fit$field$end <- max(fit$field$end, unlist(lapply(likelihoods, \(one) one$reach(found$field))))
  faults <- c(
    gap_conflict(fit, prior), unlist(lapply(likelihoods, function(one) one$faults(found$field))),
    found$fault
  )
  if (length(faults) > 0) {
    fit$warnings <- c(fit[["warnings"]], stats::setNames(faults, rep("field", length(faults))))
  }
  fit$field$moved <- moved_answer(laboratory, with_outline(fit), executor$threads)
  with_outline(fit)
}

has_constant_units <- function(fit, source) {
  named <- !is.null(source$duties) || names_duties(fit, source$data)
  if (is_duty(source$profile)) FALSE else !named || any(source$data[["duty"]] %in% c(NA, ""))
}

most_field_conditions <- 60

# Standard draws of what each process leaves open at the field's sites.
field_departures <- function(fit) {
  sites <- fit$field$sites
  normals <- fixed_source(ncol(fit$draws$shared), first = 200)
  blocks <- blocks_of_kind(fit$hierarchy, "process")
  do.call(rbind, Map(function(block, name) {
    root <- site_root(
      block_process(block, fit$hierarchy), sites, block$loss, rep(TRUE, length(sites$batch))
    )
    `rownames<-`(root %*% normals(nrow(root)), rep(name, nrow(root)))
  }, blocks, names(blocks)))
}

gap_conflict <- function(fit, prior) {
  gaps <- take_values(fit$draws$field, gap_names(fit$field$duties))
  chances <- apply(gaps, 1, function(gap) mean(prior$gap_tail(gap)))
  if (min(chances) < 0.05) {
    ratio <- format_number(exp(stats::median(gaps[which.min(chances), ])), 2)
    paste0(
      "The field contradicts the laboratory: units last ", ratio, " times as long as expected, ",
      "and the prior gives so large a gap a chance of ", format_percent(min(chances), 1), ". ",
      "Check the unit of their ages, the threshold and the duty. If those are right, the field ",
      "may wear in a way that the test did not."
    )
  }
}

# The question that is most like the field's, with the `threshold` to ask it for.
field_question <- function(fit) {
  source <- fit$field[["claims"]] %||% fit$field$readings
  threshold <- source$threshold %||% signif(from_working(fit$scale, reference_wear(fit)), 3)
  c(source$usual, list(threshold = threshold, pack = source[["pack"]]))
}

moved_answer <- function(laboratory, fit, threads) {
  asked <- field_question(fit)
  found <- lapply(list(laboratory, fit), function(fit) {
    settings <- list(profile = with_repeats(asked$profile), pack = asked$pack, threads = threads)
    population <- suppressWarnings(
      life_population(fit, asked$newdata, asked$threshold, settings), "cyclelife_warning"
    )
    limits <- population$limits$life(population$cases[[1]], 0.1, tail_probs(0.95))
    list(label = population$labels[[1]], lives = limits[, -2])
  })
  list(
    label = found[[1]]$label, threshold = asked$threshold,
    lives = do.call(rbind, lapply(found, `[[`, "lives"))
  )
}
