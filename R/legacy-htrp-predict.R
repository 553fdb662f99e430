#' @export
predict.cyclelife_htrp <- function(object, newdata = NULL, level = 0.95, threshold = NULL,
                                   what = c("life", "remaining", "capacity"),
                                   type = c("interval", "distribution", "quantile"), probs = NULL,
                                   conditional = identical(what, "remaining"), profile = NULL, ...,
                                   threads = NULL) {
  if (is_current(object)) {
    return(NextMethod())
  }
  check_no_dots(...)
  form <- prediction_form(type, level, probs)
  what <- check_target(what, c("life", "remaining", "capacity"))
  if (what != "capacity") check_threshold(threshold, positive = TRUE)
  if (what == "capacity") check_given(newdata, "Give the cycles to predict at.")
  if (!check_flag(conditional) && what == "remaining") {
    stop_cyclelife(
      "Remaining life is for cells of the test.", i = "Use {.code conditional = TRUE}."
    )
  }
  cases <- if (conditional) {
    own_cases(object, newdata, profile)
  } else {
    stress_cases(object, newdata, profile, new_cell_cohort)
  }
  executor <- new_executor(threads, "Simulating cells")
  if (what == "capacity") {
    return(predict_htrp_capacity(object, cases, form, executor))
  }
  samples <- case_lives(object, cases, threshold, run = lasting_cycles, executor)
  if (conditional) samples <- with_seen_lives(object, cases$units, samples, threshold, what)
  known <- !is.na(cases$index)
  shape_prediction(sample_predictive(samples, cases$index[known]), known, form)
}

# The distinct questions in `newdata`: their `labels`, a function for each one's `cohort`, and each
# row's `index` among them.
stress_cases <- function(fit, newdata, profile, cohort) {
  if (!is.null(profile)) {
    schedule <- profile_schedule(fit, profile)
    check_support(fit, schedule$x, rep("the profile", nrow(schedule$x)))
    newdata <- check_newdata(fit$design, newdata %||% data.frame(row.names = 1L), TRUE)
    return(list(
      newdata = newdata, labels = "the profile", index = rep(1L, nrow(newdata)),
      cohort = function(case) cohort(fit, schedule)
    ))
  }
  newdata <- check_newdata(fit$design, newdata %||% fit$tested, allow_empty = TRUE)
  x <- design_matrix(fit$design, newdata)
  known <- which(!is.na(x[, 1]))
  level <- stress_levels(as.data.frame(x[known, , drop = FALSE]))$index
  first <- known[match(seq_len(max(level, 0)), level)]
  check_prediction_size(length(first), predictive_draws)
  labels <- stress_labels(take_rows(newdata[fit$design$variables], first))
  check_support(fit, x[first, , drop = FALSE], labels)
  list(
    newdata = newdata, labels = labels, index = replace(rep(NA_integer_, nrow(x)), known, level),
    cohort = function(case) cohort(fit, constant_schedule(x[first[[case]], ]))
  )
}

own_cases <- function(fit, newdata, profile) {
  newdata <- check_tested_cells(fit, newdata)
  unit <- match_tested_cells(fit, newdata)
  future <- if (!is.null(profile)) profile_schedule(fit, profile, from_start = FALSE)
  if (!is.null(future)) check_support(fit, future$x, rep("the profile", nrow(future$x)))
  units <- unique(unit[!is.na(unit)])
  check_prediction_size(length(units), predictive_draws)
  list(
    newdata = newdata, labels = paste("cell", exact_labels(fit$cells[units]), recycle0 = TRUE),
    units = units, index = match(unit, units),
    cohort = function(case) own_cohort(fit, units[[case]], future)
  )
}

check_support <- function(fit, x, labels) {
  space <- fit$hierarchy$space
  points <- stress_coordinates(space, x)
  untested <- rowSums(distances(points, space$tested) < 1e-6) == 0
  # The tested levels run from -0.5 to 0.5.
  warn_far_stress(labels[rowSums(abs(points) > 0.5 + stress_reach) > 0])
  if (any(untested)) {
    for (doubt in fit$doubts) warn_cyclelife("{doubt}", class = "cyclelife_unsupported")
  }
  if (length(fit$cells) < 3 && nrow(x) > 0) {
    warn_cyclelife(
      "With {counted(length(fit$cells), 'cell')}, how cells differ rests on the prior.",
      class = "cyclelife_unsupported"
    )
  }
}

check_fade_seen <- function(fit, losses, labels) {
  far <- which(losses > 1.5 * min(fit$hierarchy$greatest_loss, greatest_loss))
  if (length(far) > 0) {
    warn_cyclelife(
      "The prediction for {some_labels(labels[far])} is far beyond the observed fade.",
      x = "It needs a loss of {format_percent(-expm1(-max(losses[far])), 2)}, and no cell was
           fitted past {format_percent(-expm1(-fit$hierarchy$greatest_loss), 2)}.",
      i = "The interval allows for the fade to bend, but a sudden knee cannot be foreseen.",
      class = "cyclelife_unsupported"
    )
  }
}

log_initial <- function(cohort) stats::median(cohort$parameters[capacity_row, ])

# Each case's drawn lives, in the data's cycle numbers. With `run` 0, those of the trend alone.
case_lives <- function(fit, cases, threshold, run, executor) {
  found <- lapply(seq_along(cases$labels), function(case) {
    cohort <- cases$cohort(case)
    ages <- htrp_lives_cpp(cohort, log(threshold), run, integration_seed, executor)
    if (run == 0) ages <- ifelse(ages < 1e9, ceiling(ages + 0.5), Inf)
    list(
      lives = fit$origin + unbounded_as_infinite(ages), loss = log_initial(cohort) - log(threshold)
    )
  })
  losses <- vapply(found, `[[`, numeric(1), "loss")
  lives <- lapply(found, `[[`, "lives")
  never <- vapply(lives, function(x) is.infinite(stats::median(x)), logical(1))
  warn_about_lives(fit, cases$labels, threshold, never, at_once = losses <= 0)
  check_fade_seen(fit, losses, cases$labels)
  lives
}

with_seen_lives <- function(fit, units, samples, threshold, what) {
  history <- model_history(fit)
  history <- keep_rows(history, history$unit %in% units)
  seen <- history_lives(history, threshold, falls)[units, ]
  last <- last_times(measured_rows(history))[units]
  Map(function(lives, life, failed, last) {
    lives <- if (failed) rep(life, length(lives)) else pmax(lives, last + 1)
    if (what == "remaining") pmax(lives - last, 0) else lives
  }, samples, seen$life, seen$failed, last)
}

predict_htrp_capacity <- function(fit, cases, form, executor) {
  ages <- prediction_times(fit, cases$newdata) - fit$origin - 0.5
  known <- !is.na(ages + cases$index)
  ages <- pmax(ages[known], 0.01)
  index <- cases$index[known]
  # Draws are summarised a few hundred ages at a time, so that memory does not grow with the rows.
  summarise <- function(summary) {
    results <- vector("list", length(ages))
    losses <- rep(0, length(cases$labels))
    for (case in unique(index)) {
      cohort <- cases$cohort(case)
      wanted <- sort(unique(ages[index == case]))
      found <- list()
      for (chunk in split(wanted, (seq_along(wanted) - 1) %/% 250)) {
        draws <- htrp_capacities_cpp(cohort, chunk, "marginal", integration_seed, executor)
        found <- c(found, lapply(seq_along(chunk), function(k) summary(exp(draws[, k]))))
      }
      losses[[case]] <- log_initial(cohort) - stats::median(draws[, length(chunk)])
      results[index == case] <- found[match(ages[index == case], wanted)]
    }
    check_fade_seen(fit, losses, cases$labels)
    results
  }
  predictive <- list(
    quantile = function(probs) {
      do.call(rbind, summarise(function(draws) stats::quantile(draws, probs, names = FALSE)))
    },
    distribution = function() {
      check_prediction_size(length(ages), predictive_draws)
      dist_draws(summarise(identity))
    }
  )
  shape_prediction(predictive, known, form)
}
