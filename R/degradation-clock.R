#' Work in years, or in another unit of time
#'
#' Gives the same fit on a clock with another unit. Its lives are then printed, plotted and reported
#' in that unit, and times go in under that name, as in `data.frame(years = 10)`. Nothing is fitted
#' again. A year is 365.25 days, and a month is a twelfth of that.
#'
#' @param fit A fit from [degradation_model()] to check-ups, whose clock has a known unit: it is a
#'   duration, or is named as `time_s`, `hours` or `days` are.
#' @param to A string: `"seconds"`, `"minutes"`, `"hours"`, `"days"`, `"weeks"`, `"months"` or
#'   `"years"`.
#' @return The fit, with its clock's column named `to`.
#' @examples
#' set.seed(1)
#' fit <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), simulated_storage, time = "days", draws = 400
#' )
#' yearly <- convert_clock(fit, "years")
#' b_life(yearly, data.frame(temperature_c = 25), threshold = 0.8)
#' autoplot(yearly, threshold = 0.8, newdata = data.frame(temperature_c = 25))
#' @export
convert_clock <- function(fit, to = "years") {
  check_that(inherits(fit, "cyclelife_degradation"), fit, "from degradation_model()", "fit")
  fit <- check_fit(fit)
  check_choice(to, calendar_units$unit)
  clock <- fit$design$cycle
  ratio <- clock_days(fit$design) / unit_days(to)
  if (is.na(ratio) || !on_checkups(fit)) {
    stop_cyclelife(
      "The clock {some(clock)} has no known unit of time, or counts every cycle.",
      i = "Name the column in {.arg time} for its unit, as {.code days}, {.code hours} or
           {.code time_s}, or make it a duration."
    )
  }
  if (to %in% setdiff(names(fit$data), clock)) {
    stop_cyclelife("The fit already has a column {some(to)}, which is not its clock.")
  }
  times <- clock_values(fit$data, clock) * ratio
  # A formula may use the old clock, as when it divides by the value at time 0.
  if (!clock %in% response_columns(fit$design)) names(fit$data)[names(fit$data) == clock] <- to
  fit$data[[to]] <- times
  fit$design$cycle <- to
  fit$design$measures[[to]] <- NULL
  fit$units[[1]] <- fit$units[[1]] * ratio
  fit[c("origin", "burn_in")] <- lapply(fit[c("origin", "burn_in")], `*`, ratio)
  fit$scale$first_time <- (fit$scale[["first_time"]] %||% 0) * ratio
  # A condition has its second clock after one unit of the main one.
  for (usage in usage_clocks(fit$design)) {
    names(fit$stress)[names(fit$stress) == clock] <- to
    fit$stress[[usage]] <- fit$stress[[usage]] / ratio
  }
  if (!is.null(fit[["field"]])) fit$field <- converted_field(fit$field, clock, to, ratio)
  fit$coefficients <- central_coefficients(fit)
  # No name holds the converted rows, so update() takes them from the fit.
  fit$call[c("data", "time")] <- list(quote(.converted_data), to)
  if (!is.null(fit$call[["burn_in"]])) fit$call$burn_in <- fit$burn_in
  with_outline(fit)
}
