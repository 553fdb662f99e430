#' Tests for a trend in failure times
#'
#' Tests whether the failures of repairable systems come more or less often with
#' age. A positive statistic means more often.
#'
#' | Test | Holds for |
#' |---|---|
#' | Laplace | Poisson processes |
#' | Lewis-Robinson | any renewal processes, as it divides by the gaps' coefficient of variation |
#' | generalised Laplace | the same, with the variance from the differences between the systems |
#'
#' `statistic` is as Kvaløy and Lindqvist publish it. It compares each system's failure
#' times with the middle of its observation; if that ends at a failure, the failure
#' only marks the end. Lewis-Robinson weights the systems by the root of their failures
#' over their coefficient of variation, which is the pooled one for under three gaps.
#'
#' A renewal process that starts new is off that middle. The bias matters for regular
#' gaps, and over many systems it adds up to a false trend. So the `p.value` of the last
#' two tests is that of an `adjusted` statistic, which ends each record at its last
#' failure. Without a trend the finished gaps may then come in any order, and that gives
#' the exact mean and variance. A system needs two whole gaps to count.
#'
#' @param formula A formula, `Surv(time, event) ~ 1` or `Surv(start, stop, event) ~ 1`,
#'   as in [trp()]. Columns on its right make groups, which are taken one by one.
#' @param data A data frame with a row for each failure and end of observation.
#' @param unit A string: the column that names the systems. `NULL` means one
#'   system.
#' @return A data frame with a row for each `test` and group: the published `statistic`,
#'   the two-sided `p.value`, the standard normal `adjusted` statistic behind that,
#'   `p.published`, and the group's columns.
#' @references Kvaløy, J. T. and Lindqvist, B. H. (2020). A class of tests for
#'   trend in time censored recurrent event data. *Technometrics*, 62, 101-115.
#' @examples
#' pump <- data.frame(time = c(31, 58, 74, 93, 101, 112, 118, 120), event = c(rep(1, 7), 0))
#' trend_test(survival::Surv(time, event) ~ 1, pump, unit = NULL)
#' trend_test(survival::Surv(time, status) ~ 1, survival::valveSeat, unit = "id")
#' @export
trend_test <- function(formula, data, unit = "system") {
  events <- event_histories(formula, data, unit)
  groups <- stress_levels(events$stress)
  found <- lapply(split(seq_along(events$end), groups$index), test_trends, events = events)
  group <- rep(seq_along(found), vapply(found, nrow, 0L))
  bind_stress(do.call(rbind, unname(found)), take_rows(groups$table, group))
}

test_trends <- function(events, systems = seq_along(events$end)) {
  entry <- system_entries(events)[systems]
  times <- Map(`-`, events$times[systems], entry)
  # The wait from a late entry is no whole gap.
  gaps <- Map(function(times, late) diff(c(if (!late) 0, times)), times, entry > 0)
  tests <- seq_len(2 + (length(systems) > 1))
  known <- function(statistics) replace(statistics, !is.finite(statistics), NA)[tests]
  statistic <- known(published_statistics(times, events$end[systems] - entry))
  adjusted <- known(c(statistic[[1]], exchangeable_statistics(gaps)))
  data.frame(
    test = c("Laplace", "Lewis-Robinson", "generalised Laplace")[tests], statistic,
    p.value = 2 * stats::pnorm(-abs(adjusted)), adjusted,
    p.published = 2 * stats::pnorm(-abs(statistic))
  )
}

# The coefficient of variation. Gaps that are equal but for rounding error have none.
gap_variation <- function(gaps) {
  variation <- stats::sd(gaps) / mean(gaps)
  if (isTRUE(variation < 1e-7)) 0 else variation
}

published_statistics <- function(times, ends) {
  times <- Map(function(x, end) if (end %in% x) x[-length(x)] else x, times, ends)
  count <- lengths(times)
  excess <- vapply(times, sum, numeric(1)) - count * ends / 2
  excess[abs(excess) <= rounding_error * count * ends] <- 0
  gaps <- lapply(times, function(x) diff(c(0, x)))
  variation <- ifelse(count >= 3, vapply(gaps, gap_variation, 0), gap_variation(unlist(gaps)))
  seen <- count > 0
  c(
    sum(excess) / sqrt(sum(count * ends^2 / 12)),
    sum((excess / ends / variation^2)[seen]) / sqrt(sum((count / variation^2)[seen]) / 12),
    sum(excess) / sqrt(sum(excess^2))
  )
}

# The Lewis-Robinson and the generalised Laplace statistic from each system's finished `gaps`. Its
# excess is that of its failure times over the middle of the time to its last failure.
exchangeable_statistics <- function(gaps) {
  gaps <- Filter(function(x) length(x) >= 2 && sum(x) > 0, gaps)
  count <- lengths(gaps)
  total <- vapply(gaps, sum, 0)
  squared <- vapply(gaps, gap_variation, 0)^2
  excess <- vapply(gaps, function(x) sum(((length(x) + 1) / 2 - seq_along(x)) * x), 0)
  excess[squared == 0] <- 0
  # Over all orders of the gaps, that of excess / total.
  variance <- squared * (count^2 - 1) / (12 * count)
  # Regular systems tell most. A few gaps can look regular by chance, so the fleet's variation
  # counts as this many more.
  lent <- 10
  pooled <- sum((count - 1) * squared) / sum(count - 1)
  weight <- (count - 1 + lent) / ((count - 1) * squared + lent * pooled)
  c(
    sum(weight * excess / total) / sqrt(sum(weight^2 * variance)),
    sum(excess) / sqrt(sum(excess^2))
  )
}
