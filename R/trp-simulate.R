#' Simulate cells from a trend-renewal process
#'
#' Draws new tests from a fit or from known parameters.
#'
#' The model describes sums over groups of cycles, so each cycle gets an equal
#' share of its group's sum. Cycles in the burn-in get the first group's
#' expected capacity. The result can therefore be fitted with the same `group`
#' and `burn_in`.
#'
#' @inheritParams predict.cyclelife_trp
#' @param nsim A whole number of tests to simulate.
#' @param seed A number to seed this call alone, or `NULL` to use R's generator
#'   as it stands.
#' @param newdata A data frame of stresses with a row for each cell to simulate,
#'   or `NULL` for the fitted cells, each under its own steps. With a `profile`,
#'   only its number of rows matters, and `NULL` is one cell.
#' @param cycles A numeric vector: the last cycle of all cells, or of each.
#'   `NULL` takes the fitted cells' last whole groups, or with `newdata` the
#'   longest of them.
#' @return A data frame with a row for each cell and cycle: the cell, the cycle,
#'   the stresses, and the capacities `sim_1`, `sim_2` and so on, on the scale
#'   of the formula's left side.
#' @examples
#' fit <- atrp(capacity_ah / nominal_ah ~ discharge_c, simulated_test, group = 10, burn_in = 70)
#' cells <- simulate(fit, seed = 1, newdata = data.frame(discharge_c = c(1, 2, 4)), cycles = 400)
#' atrp(sim_1 ~ discharge_c, cells, group = 10, burn_in = 70)
#' @export
simulate.cyclelife_trp <- function(object, nsim = 1, seed = NULL, newdata = NULL, cycles = NULL,
                                   ..., profile = NULL) {
  check_no_dots(...)
  check_fit(object)
  schedule <- if (is.null(newdata)) object[["schedule"]]
  if (!is.null(profile)) {
    schedule <- checked_schedule(object, newdata, profile, length(profile_rows(object, newdata)))
    newdata <- take_rows(schedule$stress, !duplicated(schedule$unit))
  }
  first <- object$origin - object$burn_in + 1
  ends <- if (has_data(object)) group_end(object, tabulate(object$gaps$unit))
  layout <- simulation_layout(object, nsim, newdata, cycles, ends, first, object$origin + 1)
  schedule <- schedule %||% unchanging_schedule(object, layout$stress)
  checked_processes(object, design_matrix(object$design, schedule$stress), schedule$stress)
  cycle <- layout$rows[[object$design$cycle]]
  spell <- spell_at(schedule, layout$unit, cycle)
  layout$rows[names(schedule$stress)] <- take_rows(schedule$stress, spell)
  counts <- ceiling((layout$ends - object$origin) / object$group)
  steps <- gap_steps(object, schedule, counts)
  index <- ceiling((cycle - object$origin) / object$group)
  position <- (cumsum(counts) - counts)[layout$unit] + pmax(index, 1)
  add_simulations(layout$rows, nsim, seed, function() {
    drawn <- simulate_gaps(object, steps)
    ifelse(index < 1, drawn$initial[layout$unit], drawn$gaps[position]) / object$group
  })
}

# The `gaps` of new cells that go through the `steps`, and the `initial` gap that each expects.
simulate_gaps <- function(fit, steps) {
  processes <- process_parameters(fit$family, fit$coefficients, steps$x)
  later <- duplicated(steps$unit)
  if (has_frailty(fit)) {
    factors <- frailty_quantiles(stats::runif(sum(!later)), cell_variance(fit))
    processes[, "a"] <- processes[, "a"] * factors[steps$unit]
  }
  gaps <- trp_simulate_cpp(fit$family, processes, steps$count, draw_seed(), later)
  if (!all(is.finite(gaps))) {
    stop_cyclelife("The capacity rises without bound.", i = "Simulate fewer {.arg cycles}.")
  }
  initial <- trp_mean_gap_cpp(fit$family, take_values(processes, !later), rep(1, sum(!later)))
  list(gaps = gaps, initial = initial)
}
