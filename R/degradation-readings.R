# Reads the readings of units outside the fit into a history on the fit's own design. `field` has
# the `readings`, and perhaps their `profile`, `duties` and `noise`.

# The result has the `history`; the `duties` that its column `duty` names, of which each may be a
# mix; whether each unit's clocks of usage were `logged` by its duty and not measured; the `plan`
# that follows the records; and the `fit`, with the scales of any new sources of noise. Unless the
# `profile` `is_own`, it is the plan if the readings have all that it gives.
read_readings <- function(fit, field, arg, is_own = FALSE) {
  design <- fit$design
  data <- in_trained_units(design, check_table(field$readings, arg = arg))
  hint <- "Readings have the units' names, the clock and the response, under the fit's own names."
  check_columns(data, c(design$unit, design$cycle, response_columns(design)), arg, hint)
  data[[design$cycle]] <- on_fit_clock(fit, data[[design$cycle]])
  check_unused_columns(fit, data, arg)
  use <- reading_duties(fit, data, field, arg, is_own)
  data <- with_idle_values(fit, use$data)
  design$duty <- if (length(use$duties) > 0) "duty"
  design$batch <- if (isTRUE(design[["batch"]] %in% names(data))) design$batch
  design$carried <- c(unname(usage_clocks(design)), design[["batch"]], design[["duty"]])
  design$checkups <- if (on_checkups(fit)) TRUE else design[["checkups"]]
  design$noise <- NULL
  check_columns(
    data, c(design$variables, design$carried), arg,
    "Give the units' stresses and clocks, or their duty_cycle() as `profile`."
  )
  history <- drop_unmeasured(new_history(design, data, arg))
  check_outside_units(fit, history, arg)
  noisy <- with_reading_noise(fit, history, data, field$noise, arg, is_own)
  logged <- history$names %in% data[[design$unit]][use$logged]
  c(noisy, use[c("duties", "plan")], list(logged = logged))
}

reading_duties <- function(fit, data, field, arg, is_own) {
  design <- fit$design
  profile <- check_profile(field$profile)
  duties <- field$duties %||% if (names_duties(fit, data)) fit$duties
  given <- c(
    if (is_duty(profile)) intersect(design$variables, duty_stresses(profile)),
    if (is_duty(profile) && sets_rates(mix_parts(profile)$duties[[1]])) usage_clocks(design)
  )
  is_own <- is_own || is.null(duties) && !all(given %in% names(data))
  if (is_own && !is.null(profile)) {
    if (!is_duty(profile) || !is.null(field$duties)) {
      stop_cyclelife(
        "For readings, {.arg profile} must be a duty, and takes the place of {.arg duties}.",
        i = "Make it with {.fn duty_cycle}, or put each reading's stresses beside it."
      )
    }
    duties <- list(own = profile)
    data$duty <- "own"
    profile <- NULL
    parts <- mix_parts(duties$own)$duties
    check_columns(data, lacking_stresses(fit, parts, c(TRUE, FALSE)[seq_along(fit$units)]), arg)
  } else if (!is.null(field$duties)) {
    check_duty_list(duties, "duties")
  }
  if (is.null(duties)) {
    return(list(data = data, duties = NULL, plan = profile, logged = FALSE))
  }
  measured <- lapply(usage_clocks(design), function(x) !is.na(data[[x]] %||% rep(NA, nrow(data))))
  cells <- data[[design$unit]]
  logged <- !cells %in% cells[Reduce(`|`, measured, FALSE)]
  firsts <- lapply(duties, function(duty) mix_parts(duty)$duties[[1]])
  formulas <- c(main = design$formula, further_formulas(design))
  data <- with_duty_columns(data, firsts, formulas, design$unit, design$cycle)
  list(data = data, duties = duties, plan = profile, logged = logged)
}

# A unit that was never cycled needs no stress of cycling.
with_idle_values <- function(fit, data) {
  for (k in which(loss_clocks(fit$design) %in% setdiff(names(data), fit$design$cycle))) {
    cells <- data[[fit$design$unit]]
    idle <- !cells %in% cells[which(clock_values(data, loss_clocks(fit$design)[[k]]) > 0)]
    if (!any(idle)) next
    tested <- tested_stresses(fit, tested_ageing(fit), k)
    for (column in setdiff(loss_variables(fit$design, k), loss_variables(fit$design, 1))) {
      data[[column]] <- with_values(data[[column]], tested[[column]][[1]], which(idle), nrow(data))
    }
  }
  data
}

# A name may be used again, but a reading must not count twice.
check_outside_units <- function(fit, history, arg) {
  named <- exact_labels(history$names) %in% exact_labels(fit$cells)
  if (!any(named)) {
    return(invisible())
  }
  key <- function(x) paste(exact_labels(x$names)[x$unit], signif(x$time, 9), signif(x$response, 9))
  own <- keep_rows(history, named[history$unit] & history$time > 0)
  repeated <- key(own) %in% key(model_history(fit))
  if (any(repeated)) {
    warn_cyclelife(
      "Cell {cell_of(own, repeated)} of {.arg {arg}} is in the fit, so its readings count twice.",
      i = "For a cell of the test, leave it out here, and predict with {.code conditional = TRUE}."
    )
  }
}
