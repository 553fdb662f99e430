# The reference cycles among all the cycles of an ageing test.

#' Pick out the check-ups of an ageing test
#'
#' An ageing test is interrupted now and then for slow reference cycles. Their capacities, not
#' those of the ageing cycles, can be compared between conditions.
#'
#' A cycle is slow if it discharges at under 80 % of its cell's usual current. Where a check-up has
#' several slow rates, the one is taken that recurs in the most check-ups, and of those the slowest.
#' Cycles that are not `complete`, or that discharge under half as much as the others of their
#' check-up, are passed over.
#'
#' @param data A data frame with a row for each cell and cycle, as from [read_cycles()]. It needs
#'   `capacity_ah`, and `discharge_current_a` or `min_current_a`.
#' @param current_a A positive number: the current of the reference discharge, to within 10 %. Give
#'   it if some cells age at that current or below. With `NULL` it is found for each cell.
#' @param keep A string: whether to keep the `"last"` reference cycle of each check-up, by when the
#'   cell has settled, the `"first"`, or `"all"`.
#' @param unit,cycle Strings: the columns that name the cell and count its cycles.
#' @return The rows of `data` that are check-ups, in their order, with `checkup`, which counts each
#'   cell's from 1. The rows' temperatures and currents are those of the check-up; the stresses of
#'   the ageing come from the `conditions` of [read_cycles()].
#' @examples
#' cycles <- data.frame(cell = "A", cycle = 1:102, capacity_ah = 2 - (1:102) / 500)
#' cycles$discharge_current_a <- ifelse(cycles$cycle %% 50 %in% 1:2, 0.4, 2)
#' pick_checkups(cycles)
#' @export
pick_checkups <- function(data, current_a = NULL, keep = c("last", "first", "all"), unit = "cell",
                          cycle = "cycle") {
  data <- check_table(data)
  keep <- check_choice(keep, c("last", "first", "all"))
  if (!is.null(current_a)) check_positive(current_a)
  currents <- c("discharge_current_a", "min_current_a")
  column <- c(intersect(currents, names(data)), currents)[[1]]
  check_columns(data, c(check_string(unit), check_string(cycle), "capacity_ah", column))
  capacity <- check_numeric_column(data, "capacity_ah")
  current <- abs(check_numeric_column(data, column))
  usable <- which(current > 0 & capacity > 0 & !(data[["complete"]] %||% TRUE) %in% FALSE)
  usable <- usable[order(check_numeric_column(data, cycle)[usable])]
  cells <- split(usable, in_order(check_complete_column(data, unit))[usable])
  checkup <- rep(NA_integer_, nrow(data))
  for (rows in cells) {
    checkup[rows] <- number_checkups(current[rows], capacity[rows], current_a, keep)
  }
  tell_checkups(data[[unit]], current, checkup)
  data$checkup <- checkup
  take_rows(data, !is.na(checkup))
}

slow_share <- 0.8
same_rate <- 0.1

# The number of the check-up of each of a cell's cycles that is kept, and otherwise NA.
number_checkups <- function(current, capacity, reference, keep) {
  usual <- stats::median(current)
  slow <- current < slow_share * usual
  at_rate <- function(rate) abs(current / rate - 1) <= same_rate
  rounds <- function(wanted) cumsum(wanted & !lagged(wanted, FALSE))
  if (is.null(reference)) {
    rates <- sort(unique(signif(current[slow], 2)))
    recurring <- vapply(rates, function(rate) length(unique(rounds(slow)[slow & at_rate(rate)])), 0)
    reference <- rates[which.max(recurring)][1]
  }
  chosen <- at_rate(reference) %in% TRUE
  # Where the cell ages at the reference current, each cycle is a check-up of its own.
  ages_at_rate <- isTRUE(abs(usual / reference - 1) <= same_rate)
  round <- if (ages_at_rate) seq_along(current) else rounds(slow | chosen)
  chosen <- chosen & capacity >= stats::ave(capacity * chosen, round, FUN = max) / 2
  round <- replace(round, !chosen, NA)
  if (keep != "all") round[duplicated(round, fromLast = keep == "last")] <- NA
  match(round, unique(round[!is.na(round)]))
}

tell_checkups <- function(cells, current, checkup) {
  picked <- !is.na(checkup)
  hint <- "Give the current of the reference discharge as {.arg current_a}."
  if (!any(picked)) stop_cyclelife("{.arg data} has no reference cycles.", i = hint)
  without <- setdiff(cells, cells[picked])
  if (length(without) > 0) {
    warn_cyclelife("Cell {some_names(without)} has no reference cycles, and is left out.", i = hint)
  }
  rates <- range(current[picked])
  if (rates[[2]] > rates[[1]] * (1 + same_rate) / (1 - same_rate)) {
    warn_cyclelife(
      "The check-ups are at {format_number(rates[[1]], 3)} to {format_number(rates[[2]], 3)} A.
       Cells of one size can be compared only at one current.",
      i = hint
    )
  }
  inform_cyclelife(
    "{sum(picked)} of {counted(length(cells), 'cycle')} are kept as check-ups, at about
     {format_number(stats::median(current[picked]), 3)} A."
  )
}
