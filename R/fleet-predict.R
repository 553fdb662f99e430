#' @rdname fleet_model
#' @export
predict.cyclelife_fleet <- function(object, newdata, level = 0.95,
                                    what = c("life", "remaining", "capacity"), horizon = NULL,
                                    type = c("interval", "distribution", "quantile"), probs = NULL,
                                    ..., threads = NULL) {
  check_no_dots(...)
  form <- prediction_form(type, level, probs)
  what <- check_target(what, c("life", "remaining", "capacity"))
  if (what == "capacity") {
    check_counts(
      check_given(horizon, "Give the cycles ahead, such as 100."), max = 1e6, arg = "horizon"
    )
  } else if (!is.null(horizon)) {
    stop_cyclelife("{.arg horizon} is for {.code what = \"capacity\"}.")
  }
  new <- new_cells(check_fit(object), newdata)
  each <- max(length(horizon), 1)
  check_prediction_size(as.numeric(each) * length(new$names), 100)
  keys <- stats::setNames(data.frame(rep(new$names, each = each)), object$design$unit)
  if (each > 1) keys$horizon <- rep(horizon, length(new$names))
  cell <- rep(new$cell[!is.na(new$cell)], each = each)
  predictive <- if (length(cell) > 0) {
    age <- new$histories$last[cell]
    x <- history_features(new$histories, object$scale, cell, age)
    check_fleet_shift(object, x, age, take_rows(keys, rep(!is.na(new$cell), each = each)))
    if (what == "capacity") {
      predict_fleet_capacity(object, x, age, rep_len(horizon, length(cell)), form, threads)
    } else {
      predict_fleet_life(object, new$histories, cell, x, age, what, form, threads)
    }
  }
  lead_with_keys(keys, shape_prediction(predictive, rep(!is.na(new$cell), each = each), form))
}

# The `names` in the order of their first rows, and each one's `cell` among the `histories`: NA if
# it has no usable capacity, or lacks a covariate.
new_cells <- function(fleet, newdata) {
  newdata <- check_table(newdata, allow_empty = TRUE)
  rows <- usable_rows(new_history(fleet$design, newdata, "newdata"), fleet$threshold)
  names <- unique(newdata[[fleet$design$unit]])
  if (length(rows$unit) == 0) {
    return(list(names = names, cell = rep(NA_integer_, length(names))))
  }
  histories <- age_grid(rows, fleet$scale, "newdata")
  own <- rows$names[histories$units]
  warn_history_scale(fleet, rows)
  late <- histories$first > max(fleet$histories$first) + max(fleet$scale$length / 20, 5)
  if (any(late)) {
    warn_cyclelife(
      "The history of cell {some_names(own[late])} starts late.",
      i = "It is taken to have followed the typical curve until then; its interval may not hold."
    )
  }
  cell <- match(names, own)
  list(
    names = names, cell = replace(cell, cell %in% which(uncovered_cells(histories)), NA),
    histories = histories
  )
}

# A new history may start this much outside the range of the fleet's records.
start_margin <- 1.25

warn_history_scale <- function(fleet, rows) {
  start <- cell_courses(rows)$start / fleet$scale$capacity
  highest <- max(fleet$histories$peak, fleet$batch$peak)
  odd <- which(start > start_margin * highest | start < fleet$scale$lowest / start_margin)
  if (length(odd) > 0) {
    shown <- function(share) format_number(fleet$scale$capacity * share, 3)
    warn_cyclelife(
      "Cell {some_names(rows$names[odd])} starts at {shown(start[[odd[[1]]]])}, but the fleet's
       records lie between {shown(fleet$scale$lowest)} and {shown(highest)}.",
      i = "Check that {.code {response_label(fleet$design)}} is in the fleet's unit.",
      class = "cyclelife_shift"
    )
  }
}

# The cells that have `failed` get their observed lives.
predict_fleet_life <- function(fleet, histories, cell, x, age, what, form, threads,
                               failed = histories$failed[cell]) {
  forecast <- life_forecast(fleet, ask_life_experts(fleet, fleet$experts, x, age, threads), age)
  in_cycles <- function(target) {
    life <- target_life(target, age)
    over <- rep_len(failed, length(life))
    life[over] <- histories$life[cell][failed]
    if (what == "life") life + fleet$scale$origin else replace(life - age, over, 0)
  }
  cases <- data.frame(age, rung = 0, trials = 1, settled = failed)
  fleet_predictive(fleet, forecast, cases, form, in_cycles)
}

predict_fleet_capacity <- function(fleet, x, age, horizon, form, threads) {
  forecast <- capacity_forecast(fleet, x, horizon, threads)
  if (any(forecast$centre < pmin(fleet$scale$lowest, x[, "level"]) - 0.02)) {
    warn_cyclelife(
      "A forecast is below {format_number(fleet$scale$lowest * fleet$scale$capacity, 3)}, where
       the fleet's records end.",
      i = "It only says that the cell will have failed by then.", class = "cyclelife_unsupported"
    )
  }
  cases <- data.frame(
    age, rung = nearest_landmarks(log(fleet$horizons), log(horizon)),
    trials = pmax(fleet$scale$length / (4 * horizon), 1), settled = FALSE
  )
  fleet_predictive(fleet, forecast, cases, form, function(y) pmax(y, 0) * fleet$scale$capacity)
}

# Each of the `cases` has its `age`, its `rung` of the horizons (0 for life), the independent
# `trials` that one cell's record gives, and whether it is `settled` already.
fleet_predictive <- function(fleet, forecast, cases, form, back) {
  cases$landmark <- fleet$landmarks[nearest_landmarks(fleet$landmarks, cases$age)]
  groups <- stress_levels(cases[c("landmark", "rung", "trials")])
  rules <- lapply(seq_len(nrow(groups$table)), function(k) {
    calibration_rule(fleet, groups$table[k, ], units_needed(form_level(form)))
  })
  units <- vapply(rules, `[[`, numeric(1), "units")[groups$index][!cases$settled]
  if (any(units < units_needed(form_level(form)))) warn_no_guarantee(form_level(form), min(units))
  bounds <- function(levels, stretch) {
    found <- bind_members(lapply(rules, function(rule) rule$bounds(levels)), rbind)
    member_rows(found, groups$index)
  }
  central_predictive(
    vapply(rules, `[[`, numeric(1), "centre")[groups$index], bounds, TRUE,
    function(z) back(forecast$centre + z * ifelse(z > 0, forecast$up, forecast$down))
  )
}

# The `centre` and the `bounds` of a standardised error, and the `units` that reached the age.
calibration_rule <- function(fleet, case, needed) {
  scores <- fleet$scores$life
  if (case$rung > 0) scores <- cbind(fleet$scores$rows, z = fleet$scores$capacity[, case$rung])
  own <- take_rows(scores, scores$landmark == case$landmark)
  units <- match(own$cell, unique(own$cell))
  if (max(units, 0) < max(needed, 3)) {
    return(c(rule_by_cycle(scores, case$trials), units = max(units, 0)))
  }
  offsets <- list(all = 0, without = 0)
  if (!is.null(fleet$batch)) offsets <- jackknife_offsets(own$z, units)
  calibration <- new_calibration(new_members(0 * own$z), own$z, 1L, units, shift = offsets$without)
  list(
    centre = offsets$all, units = max(units),
    bounds = function(levels) {
      conformal_bounds(new_members(0), calibration, levels, offsets$all, TRUE, threads = 1)
    }
  )
}

# One cell's errors move together, so few cells understate the spread as a small sample does.
rule_by_cycle <- function(scores, trials) {
  count <- length(unique(scores$cell)) * trials
  centre <- stats::median(scores$z)
  reach <- function(p) {
    widening <- ifelse(p == 0.5, 1, stats::qt(p, count - 1) / stats::qnorm(p)) * sqrt(1 + 1 / count)
    found <- centre + (stats::quantile(scores$z, p, names = FALSE) - centre) * widening
    rbind(ifelse(p %in% 0:1, stats::qnorm(p), found))
  }
  list(
    centre = centre,
    bounds = function(levels) list(lower = reach((1 - levels) / 2), upper = reach((1 + levels) / 2))
  )
}

# Each history's novelty is measured against the fleet's at its age, as a multiple of their median.
check_fleet_shift <- function(fleet, x, age, keys) {
  scores <- rep(NA_real_, length(age))
  known <- numeric()
  first <- which(!duplicated(keys[[1]]))
  ages <- unique(age)
  for (own in ages[even_rows(ages, 50)]) {
    peers <- peer_features(fleet, seq_along(fleet$cells), own)
    if (is.null(peers)) next
    scaled <- function(x) scale_features(peers$scaler, lasting_features(x))
    reference <- new_reference(scaled(peers$x))
    if (!is.null(fleet$batch)) {
      rows <- landmark_rows(fleet$batch, own)
      rows <- take_rows(rows, alive_rows(fleet$batch, rows))
      if (nrow(rows) < 3) next
      batch <- history_features(fleet$batch, fleet$scale, rows$cell, rows$age)
      reference <- recentre_reference(reference, scaled(batch))
    }
    rows <- first[age[first] == own & x[first, "level"] > fleet$scale$threshold]
    usual <- stats::median(reference$novelty)
    scores[rows] <- novelty(reference, scaled(x[rows, , drop = FALSE])) / usual
    known <- c(known, reference$novelty / usual)
  }
  judged <- !is.na(scores)
  warn_if_novel(scores[judged], known, take_rows(keys, judged), fleet$design$unit)
}

#' @rdname recalibrate
#' @param lives For a fleet, a data frame of lives as in [fleet_model()], or `NULL`.
#' @export
recalibrate.cyclelife_fleet <- function(fit, # nolint: object_name_linter.
                                        newdata, lives = NULL, ...) {
  check_no_dots(...)
  history <- new_history(check_fit(fit)$design, check_table(newdata), "newdata")
  rows <- check_cells(long_histories(usable_rows(history, fit$threshold)))
  histories <- age_grid(rows, fit$scale, "newdata") |>
    fill_covariates(rows$names) |>
    with_known_lives(rows$names, fit$scale, lives, fit$design)
  model <- if (!all(histories$failed)) fleet_htrp(rows, NULL)
  histories <- with_expected_lives(histories, model, fit$threshold, fit$scale, NULL)
  cases <- landmark_rows(histories, fit$landmarks)
  cases$alive <- alive_rows(histories, cases)
  if (length(unique(cases$cell[cases$alive])) < 3) {
    stop_cyclelife("Recalibration needs 3 cells that work at an age that the fleet has reached.")
  }
  x <- history_features(histories, fit$scale, cases$cell, cases$age)
  scores <- capacity_scores(fit$steps, x, capacity_targets(fit, histories, cases)$capacity)
  fit$batch <- histories
  answer <- ask_life_experts(fit, fit$experts, x, cases$landmark)
  with_outline(with_scores(fit, histories, rows$names[histories$units], cases, answer, scores))
}
