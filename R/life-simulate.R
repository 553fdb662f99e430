# The table that simulate() fills, for any model of life.

# The cells and cycles to simulate: by default the fitted cells, which end at `fitted_ends`.
simulation_layout <- function(fit, nsim, newdata, cycles, fitted_ends, first,
                              earliest_end = first) {
  check_count(nsim)
  own <- is.null(newdata) && !is.null(fit$stress)
  stress <- if (own) fit$stress else check_newdata(fit$design, newdata)
  stress <- check_columns(stress, fit$design$variables, "newdata")[fit$design$variables]
  for (column in names(stress)) check_complete_column(stress, column)
  if (is.null(cycles) && !is.null(fitted_ends)) cycles <- if (own) fitted_ends else max(fitted_ends)
  check_counts(check_given(cycles, "Give the last cycle to simulate."), earliest_end, 1e9, "cycles")
  check_that(length(cycles) %in% c(1, nrow(stress)), cycles, "one number, or one a cell", "cycles")
  ends <- rep_len(cycles, nrow(stress))
  check_memory(sum(ends - first + 1) * (100 + 16 * nsim), "Lower {.arg nsim} or {.arg cycles}.")
  unit <- rep(seq_along(ends), ends - first + 1)
  cells <- if (own) fit$cells else simulated_names(length(ends))
  rows <- data.frame(cells[unit], sequence(ends - first + 1, first))
  names(rows) <- c(fit$design$unit, fit$design$cycle)
  list(stress = stress, ends = ends, unit = unit, rows = cbind(rows, take_rows(stress, unit)))
}

simulated_names <- function(count) {
  paste0("S", formatC(seq_len(count), width = nchar(count), flag = "0"))
}

add_simulations <- function(rows, nsim, seed, draw) {
  columns <- with_seed(seed, lapply(seq_len(nsim), function(i) draw()))
  names(columns) <- paste0("sim_", seq_len(nsim))
  list2DF(c(rows[setdiff(names(rows), names(columns))], columns))
}
