#' The degradation model under its older name
#'
#' `htrp()` fits [degradation_model()] to a capacity that was measured every cycle.
#' Despite its name it is not the heterogeneous trend-renewal process of Lindqvist,
#' Elvebakk and Heggland, but a hierarchical general path model: cite it as that.
#' New code should call `degradation_model()`, which takes any study.
#'
#' It differs in these ways:
#' * The response must be positive and fall, and the clock be in whole numbers.
#'   Ages count from the cycle before the first, if the data start late.
#' * Its random numbers are fixed, so the same data always give the same fit.
#' * Its coefficients have their older names: `sd_*_capacity` for `sd_*_start`,
#'   `sd_cell_knee` for `sd_cell_bend`, and `rho`, the slow error's correlation from
#'   one cycle to the next, beside `memory`. `sd_level_knee` repeats `sd_level_shape`.
#'
#' A fit that was saved in format 1 came from an earlier model. It still gives the
#' answers that it gave then, and [update()] fits today's.
#'
#' @inheritParams atrp
#' @inheritParams degradation_model
#' @param formula A formula with the capacity on its left, and on its right any
#'   stress terms, such as `arrhenius(temperature_c) + log(charge_c)`, or 1 for a
#'   single condition; see [formulas].
#' @param trend A string: `"knee"` for the flexible curve, `"loglinear"` or `"power"`.
#' @param departure A logical value. `FALSE` takes the life-stress relationship as
#'   exact and the shape as the same at every stress, which real tests seldom bear out.
#' @return A fit of the classes `cyclelife_htrp` and `cyclelife_degradation`.
#' @examples
#' fit <- htrp(capacity_ah / nominal_ah ~ arrhenius(temperature_c), simulated_knee, draws = 400)
#' predict(fit, data.frame(temperature_c = 25), threshold = 0.8)
#' @export
htrp <- function(formula, data, trend = "knee", departure = TRUE, burn_in = 0, unit = "cell",
                 cycle = "cycle", threads = NULL, time = NULL, checkups = NULL, draws = 1000) {
  trend <- check_choice(trend, c("knee", "loglinear", "power"))
  prior <- degradation_prior(
    lack_of_fit = if (!check_flag(departure)) 0,
    level_start = default_scales[["level_start", "median"]]
  )
  if (!missing(data)) force(data)
  test <- keeping_warnings(
    htrp_test(as_history(formula, data, unit, cycle, time, checkups), trend, prior, burn_in)
  )
  test <- c(test, list(trend = trend, departure = departure))
  test$unused <- unused_conditions(data, test$design)
  call <- portable_call(match.call(), "htrp")
  new_degradation(test, call, draws, integration_seed, threads, htrp_class)
}

htrp_test <- function(history, trend, prior, burn_in) {
  check_whole_clock(history)
  model_stress(history)
  measured <- check_some_capacity(drop_unmeasured(history))
  screened <- screen_history(measured, capacity = TRUE)
  course <- list(start = starting_capacity(screened), direction = falls, size = TRUE)
  test <- degradation_test(
    measured, course, sub("knee", "flexible", trend), prior, check_count(burn_in, min = 0),
    test_origin(measured), screened
  )
  test$data <- history$data
  check_fade(test)
}

htrp_class <- "cyclelife_htrp"

starting_capacity <- function(screened) {
  usable <- keep_rows(screened, is.na(screened$flag))
  typical(usable$response[!duplicated(usable$unit)])
}

# The cycle before the first. A record of every fiftieth cycle that starts at 50 began at 0.
test_origin <- function(history) {
  first <- min(history$time)
  spacing <- stats::median(diff(history$time)[diff(history$unit) == 0])
  began_at_zero <- if (first == 0) !any(history$every_cycle) else isTRUE(first <= 2 * spacing)
  if (began_at_zero) 0 else first - 1
}

check_fade <- function(test) {
  if (max(record_reach(test$records, test$scale)$wear) < 0.002) {
    stop_cyclelife(
      "{.code {response_label(test$design)}} has not faded in any cell: it is flat or rising.",
      i = "Life cannot be estimated yet. Test for longer or, if capacity rises at first, set
           {.arg burn_in}."
    )
  }
  test
}

# Each name that htrp() gives a scale, in its order, and the model's own name for it.
htrp_scales <- c(
  sd_bend = "sd_bend", sd_level_capacity = "sd_level_start", sd_level_life = "sd_level_life",
  sd_level_shape = "sd_level_shape", sd_level_knee = "sd_level_shape",
  sd_cell_capacity = "sd_cell_start", sd_cell_life = "sd_cell_life",
  sd_cell_shape = "sd_cell_shape", sd_cell_knee = "sd_cell_bend", sigma = "sigma", rho = "memory",
  sigma_white = "sigma_white"
)

with_htrp_names <- function(draws, trend) {
  kept <- htrp_scales[htrp_scales %in% colnames(draws)]
  if (trend != "knee") kept <- kept[names(kept) != "sd_level_knee"]
  older <- draws[, kept]
  colnames(older) <- names(kept)
  older[, "rho"] <- exp(-1 / older[, "rho"])
  cbind(older, draws[, setdiff(colnames(draws), setdiff(kept, "memory")), drop = FALSE])
}
