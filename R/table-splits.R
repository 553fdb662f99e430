#' Stratified splits of cells
#'
#' Draws repeated splits into training and test rows, each with the same share of
#' every stratum. Zhang et al. (2023) stratify by charging time, cut at 10.5 and
#' 11.7 minutes.
#'
#' Within a stratum, the cells take turns at being tested. A mean over the splits then
#' does not depend on how often chance picked the few hardest cells.
#'
#' @param data A data frame. The rows of a cell stay together.
#' @param strata A string that names a column, a vector with a value for each row, or
#'   `NULL`. Numbers with more than ten values are cut at their quartiles.
#' @param times A whole number of splits.
#' @param train A number between 0 and 1: the share of cells to train on.
#' @param unit A string: the column of cell names, if there is one.
#' @return A list with, for each split, a list of the row numbers `train` and `test`.
#' @examples
#' split <- stratified_splits(simulated_early$cells, "protocol")[[1]]
#' table(simulated_early$cells$protocol[split$test])
#' @export
stratified_splits <- function(data, strata = NULL, times = 5, train = 0.8, unit = "cell") {
  data <- check_table(data)
  if (rlang::is_string(strata)) strata <- check_columns(data, strata)[[strata]]
  strata <- plain_vector(strata) %||% rep(1, nrow(data))
  ok <- is.atomic(strata) && length(strata) == nrow(data) && !anyNA(strata)
  check_that(ok, strata, "a column's name, or a value for each row, without NA", "strata")
  if (is.numeric(strata) && length(unique(strata)) > 10) {
    strata <- findInterval(strata, stats::quantile(strata, 1:3 / 4))
  }
  units <- row_units(data, unit)
  size <- round((1 - check_level(train)) * max(units))
  if (size %in% c(0, max(units))) {
    stop_cyclelife("With {counted(max(units), 'cell')}, {.arg train} leaves one part empty.")
  }
  strata <- strata[!duplicated(units)]
  tested <- numeric(max(units))
  check_memory(4 * nrow(data) * check_count(times, max = 1e5), "Lower {.arg times}.")
  lapply(seq_len(times), function(i) {
    chosen <- stratified_sample(strata, size, tested)
    tested[chosen] <<- tested[chosen] + 1
    list(train = which(!units %in% chosen), test = which(units %in% chosen))
  })
}
