#' What has changed since the last fit
#'
#' The monthly review of a test or of a product in service. Given the new fit and the last one, it
#' gives the new failures, the cells whose latest readings are outside what the last fit forecast
#' for them, and the move in the bound on a B-life. It also names the cells that were added or
#' dropped, and those whose earlier rows have changed.
#'
#' For a [life_model()], or for the claims of [recalibrate()], it gives the count of new failures
#' beside the count that the last fit expected, with a prediction interval. Competing risks are
#' reviewed cause by cause, with the bound on the first failure.
#'
#' @param fit,previous Fits of one kind, from [degradation_model()], [life_model()] or
#'   [competing_risks()]: the new one and the last.
#' @param newdata A data frame with a row for each use condition. `NULL` means the new fit's tested
#'   levels, or one row under a `profile`.
#' @param p A number between 0 and 1: the share that has failed at the B-life.
#' @param level A number between 0 and 1: the confidence of the lower bounds, and the level of the
#'   forecasts' intervals.
#' @inheritParams b_life
#' @return A list of class `cyclelife_review`, of data frames. For competing risks, all but the
#'   first are led by the `cause`.
#' * `bounds`: the stresses; the B-life's `previous_estimate`, `previous_bound`, `estimate` and
#'   `bound`; the bound's relative `change`; and whether that is `beyond_noise`, which means more
#'   than two of its Monte Carlo standard errors.
#' * `failures`: each `cell` that has failed since, its `life`, the last fit's forecast of that as
#'   `.pred`, `.pred_lower` and `.pred_upper`, and its `outcome`: `"worse"`, `"inside"` or
#'   `"better"`.
#' * `readings`: the same for the `time` and the `observed` value of the latest reading of each cell
#'   that was working and has been measured since. Readings from the field are left out.
#' * `counts`: the `previous` count of failures among units known by their lives alone, the `new`
#'   ones, their forecast and their `outcome`.
#' * `cells`: each `cell` whose `change` is `"added"`, `"dropped"` or `"revised"`.
#' @examples
#' set.seed(1)
#' last <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), subset(simulated_storage, days <= 450), time = "days",
#'   draws = 400
#' )
#' now <- update(last, data = simulated_storage)
#' review(now, last, data.frame(temperature_c = 25), threshold = 0.8)
#' @export
review <- function(fit, previous, newdata = NULL, threshold = NULL, p = 0.1, level = 0.9,
                   profile = NULL, pack = NULL) {
  check_given(previous, "Give the last fit.")
  if (!has_population(fit)) life_population(fit, newdata, threshold)
  fit <- check_fit(fit)
  previous <- check_fit(check_reviewed(previous, fit))
  check_level(p)
  check_level(level)
  bounds <- once_each(bound_changes(fit, previous, newdata, threshold, p, level, profile, pack))
  causes <- causes_of(fit, threshold)
  before <- causes_of(previous, threshold)
  found <- Map(function(now, last) {
    tables <- suppressWarnings(cause_changes(now, last$fit, level), "cyclelife_warning")
    lapply(
      tables, function(x) if (is.null(now$name)) x else cbind(cause = rep(now$name, nrow(x)), x)
    )
  }, causes, before[names(causes) %||% 1])
  tables <- lapply(stats::setNames(nm = names(found[[1]])), function(name) {
    do.call(rbind, unname(lapply(found, `[[`, name)))
  })
  structure(
    c(list(bounds = bounds$table), tables), class = "cyclelife_review",
    about = list(
      p = p, level = level, labels = bounds$labels, design = fit$design[c("cycle", "measures")]
    )
  )
}

check_reviewed <- function(previous, fit) {
  kind <- function(x) {
    causes <- causes_of(x)[order(names(x[["causes"]]) %||% 1)]
    lapply(causes, function(cause) {
      design <- cause$fit$design
      list(clock_unit(design), if (has_records(cause$fit)) response_label(design), cause$threshold)
    })
  }
  ok <- inherits(previous, "cyclelife_fit") && has_population(previous) &&
    identical(kind(previous), kind(fit))
  check_that(
    ok, previous, "a fit like the new one, with the same clock, response and causes", "previous"
  )
}

bound_changes <- function(fit, previous, newdata, threshold, p, level, profile, pack) {
  units <- asked_units(fit, 1, pack)
  share <- cell_share(p, units$series)
  settings <- c(signing, list(profile = profile, pack = units$pack, p = share))
  bounds_of <- function(fit, newdata) {
    population <- life_population(fit, newdata, threshold, settings)
    life <- limits_by_row(
      population, share, \(case) population$limits$life(case, share, c(1 - level, 1))
    )
    errors <- vapply(
      population$cases, bound_errors, numeric(2), fit, population, share, c(1 - level, level)
    )
    c(
      population[c("conditions", "labels", "index")], life,
      list(error = errors[1, population$index])
    )
  }
  now <- bounds_of(fit, newdata)
  last <- bounds_of(previous, newdata %||% now$conditions)
  change <- now$conf.low / last$conf.low - 1
  table <- data.frame(
    previous_estimate = last$estimate, previous_bound = last$conf.low, estimate = now$estimate,
    bound = now$conf.low, change,
    beyond_noise = abs(log1p(change)) > 2 * sqrt(now$error^2 + last$error^2)
  )
  list(table = bind_stress(NULL, now$conditions, table), labels = now$labels[now$index])
}

no_forecasts <- data.frame(.pred = numeric(), .pred_lower = numeric(), .pred_upper = numeric())

# Higher values are worse if the `direction` is rises.
with_outcome <- function(keys, values, forecasts, direction) {
  side <- direction * ((values > forecasts$.pred_upper) - (values < forecasts$.pred_lower))
  cbind(
    keys, as.data.frame(forecasts)[names(no_forecasts)],
    outcome = c("better", "inside", "worse")[side + 2]
  )
}

cause_changes <- function(cause, previous, level) {
  fit <- cause$fit
  counts <- list(counts = count_changes(fit, previous, level))
  if (!has_records(fit)) {
    none <- data.frame(cell = character())
    return(c(counts, list(
      failures = with_outcome(cbind(none, life = numeric()), numeric(), no_forecasts, falls),
      readings = with_outcome(
        cbind(none, time = numeric(), observed = numeric()), numeric(), no_forecasts, falls
      ),
      cells = cbind(none, change = character())
    )))
  }
  now <- measured_rows(model_history(fit))
  last <- measured_rows(model_history(previous))
  old <- match(exact_labels(now$names), exact_labels(last$names))
  lives <- cell_lives(fit, cause$threshold)
  had_failed <- cell_lives(previous, cause$threshold)$failed[old] %in% TRUE
  read <- which(!had_failed & !field_cells(now) & last_times(now) > last_times(last)[old])
  c(counts, list(
    failures = failure_changes(
      cause, previous, which(lives$failed & !had_failed), lives, old, level
    ),
    readings = reading_changes(previous, now, read, last_times(last)[old], cause$threshold, level),
    cells = cell_changes(now, last)
  ))
}

failure_changes <- function(cause, previous, units, lives, old, level) {
  forecasts <- no_forecasts[rep(NA_integer_, length(units)), ]
  known <- !is.na(old[units])
  if (any(known)) {
    found <- predict_cells(
      cause$fit, previous, units[known], TRUE, level = level, threshold = cause$threshold
    )
    forecasts[known, ] <- as.data.frame(found)[names(forecasts)]
  }
  keys <- data.frame(cell = exact_labels(lives$cell[units]), life = lives$life[units])
  `rownames<-`(with_outcome(keys, keys$life, forecasts, falls), NULL)
}

# A cell whose stress has changed `since` the last fit is forecast under the stresses that it had.
reading_changes <- function(previous, history, units, since, threshold, level) {
  design <- history$design
  rows <- cell_rows(history, which(history$time >= since[history$unit]))[units]
  latest <- vapply(rows, max, 0L)
  asked <- take_rows(history$data[c(design$unit, loss_clocks(design))], latest)
  ask <- function(asked, ...) {
    as.data.frame(predict(previous, asked, level, what = "response", conditional = TRUE, ...))
  }
  forecasts <- if (length(units) > 0) ask(asked) else no_forecasts
  stress <- history_stress(history)
  index <- stress_levels(stress)$index
  for (k in which(vapply(rows, function(own) any(index[own] != index[[own[[1]]]]), NA))) {
    steps <- take_rows(stress, rows[[k]][-1])
    steps[[design$cycle]] <- utils::head(history$time[rows[[k]]], -1) + !on_checkups(previous)
    forecasts[k, ] <- ask(take_rows(asked, k), profile = steps)
  }
  keys <- data.frame(
    cell = exact_labels(history$names[units]), time = history$time[latest],
    observed = history$response[latest]
  )
  direction <- failing_direction(cell_courses(laboratory_history(history)), threshold)
  with_outcome(keys, keys$observed, forecasts, direction)
}

cell_changes <- function(now, last) {
  names <- lapply(list(now, last), function(x) exact_labels(x$names))
  key <- function(x) paste(exact_labels(x$names)[x$unit], signif(x$time, 9), signif(x$response, 9))
  revised <- intersect(names[[2]][last$unit[!key(last) %in% key(now)]], names[[1]])
  cells <- list(
    added = setdiff(names[[1]], names[[2]]), dropped = setdiff(names[[2]], names[[1]]),
    revised = revised
  )
  data.frame(cell = unlist(cells, use.names = FALSE), change = rep(names(cells), lengths(cells)))
}

# Failures come at the rate of the hazard, so the last fit expected as many as the cumulative hazard
# that all units have gained since.
count_changes <- function(fit, previous, level) {
  lives <- list(now = counted_lives(fit), last = counted_lives(previous))
  if (is.null(lives$now)) {
    return(
      with_outcome(
        data.frame(previous = numeric(), new = numeric()), numeric(), no_forecasts, rises
      )
    )
  }
  failures <- vapply(lives, function(x) sum(x$count[x$failed]), 0)
  gained <- tryCatch(
    pmax(total_hazard(previous, lives$now) - total_hazard(previous, lives$last), 0),
    cyclelife_error = function(error) NA
  )
  units <- sum(lives$now$count) - failures[["last"]]
  # No more can fail than there are units.
  chance <- -expm1(-rep_len(gained, predictive_draws) / max(units, 1))
  counts <- stats::qbinom(golden_shares(predictive_draws), max(units, 0), chance)
  limits <- stats::quantile(counts, tail_probs(level), names = FALSE, type = 1, na.rm = TRUE)
  forecast <- data.frame(.pred = mean(counts), .pred_lower = limits[[1]], .pred_upper = limits[[2]])
  keys <- data.frame(previous = failures[["last"]], new = failures[["now"]] - failures[["last"]])
  with_outcome(keys, keys$new, forecast, rises)
}

# Under each draw of the fit.
total_hazard <- function(fit, lives) {
  if (is.null(lives)) {
    return(0)
  }
  groups <- if (is.null(lives[["duties"]])) 1 else match(lives$stress$duty, names(lives$duties), 0)
  groups <- split(seq_along(lives$life), groups)
  Reduce(`+`, Map(function(rows, duty) {
    profile <- if (!is.null(lives[["duties"]])) {
      lives$duties[as.integer(duty)][1][[1]]
    } else {
      lives[["profile"]]
    }
    stress <- take_rows(
      lives$stress[setdiff(names(lives$stress), if (!is.null(profile)) "duty")], rows
    )
    settings <- list(profile = profile, pack = lives[["pack"]])
    population <- life_population(fit, stress, lives[["threshold"]], settings)
    drawn <- population$draw(population$cases)
    Reduce(`+`, Map(function(own, case) {
      ages <- stress_levels(data.frame(age = signif(lives$life[own], 3)))
      failed <- drawn(case, times = ages$table$age)$failed
      drop(-log1p(-pmin(failed, 1 - 1e-9)) %*% group_sums(lives$count[own], ages$index))
    }, split(rows, population$index), seq_along(population$cases)))
  }, groups, names(groups)))
}
