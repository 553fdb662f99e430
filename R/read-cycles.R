#' Read a table of cycles
#'
#' Reads a CSV file with a row for each cell and cycle, plain or compressed with
#' gzip, bzip2 or xz.
#'
#' The separator (comma, semicolon, tab or bar), the decimal mark and a Unicode
#' encoding are recognised. Blank rows, and rows of titles above the header, are
#' skipped. The columns of cells, cycles and capacity are found in any letter
#' case under their common names, such as `Battery`, `Cycle_Index` and
#' `Discharge Capacity (mAh)`; capacity in mAh is converted. Other columns keep
#' their names, in lower case and with underscores between words.
#'
#' Cell names stay text, so `007` is not 7. A file without them is one cell,
#' named after the file. Rows that repeat a cycle are kept, with a warning.
#'
#' @param path A string: the file's path.
#' @param columns A named character vector, for columns that are not recognised:
#'   `c(cell = "Sample", capacity_ah = "Q")` says what they are called in the
#'   file. Or `NULL`.
#' @param decimal A string, `"."` or `","`, or `NULL` to recognise it.
#' @param encoding A string such as `"CP1252"` (see [iconvlist()]), or `NULL`
#'   for UTF-8 or UTF-16.
#' @return A data frame with the file's rows, in order: `cell`, `cycle`,
#'   `capacity_ah`, and the file's other columns.
#' @examples
#' cells <- read_cycles(system.file("extdata", "simulated_test.csv.gz", package = "cyclelife"))
#' head(cells)
#' @export
read_cycles <- function(path, columns = NULL, decimal = NULL, encoding = NULL) {
  check_given(path, "Give the path of a CSV file.")
  if (!is.null(columns)) {
    ok <- is.character(columns) && rlang::is_named(columns)
    check_that(ok, columns, "a named character vector", "columns")
  }
  is_header <- function(fields) "cycle" %in% cycle_column_names(fields, columns)
  text <- read_delimited(read_lines(path, encoding), is_header, path)
  headers <- names(text)
  names(text) <- cycle_column_names(headers, columns)
  check_cycle_columns(names(text), headers, columns, path)
  table <- convert_columns(text, c("cycle", "capacity_ah", "capacity_mah"), "cell", decimal, path)
  if (!is.null(table[["capacity_mah"]]) && is.null(table[["capacity_ah"]])) {
    table$capacity_ah <- table$capacity_mah / 1000
    table$capacity_mah <- NULL
  }
  if (is.null(table[["cell"]])) table$cell <- tools::file_path_sans_ext(basename(path), TRUE)
  warn_about_keys(table, path)
  table[union(c("cell", "cycle", "capacity_ah"), names(table))]
}

# For each column of a cycle table, the names that it goes by, the likeliest first.
cycle_aliases <- list(
  cell = c("cell", "cell_id", "cell_name", "battery", "battery_id", "sample", "sample_id"),
  cycle = c("cycle", "cycle_index", "cycle_number", "cycle_no", "cycle_id", "cycle_count"),
  capacity_ah = c(
    "capacity_ah", "discharge_capacity_ah", "capacity_a_h", "discharge_capacity", "capacity"
  ),
  capacity_mah = c("capacity_mah", "discharge_capacity_mah", "capacity_ma_h")
)

snake_case <- function(names) {
  gsub("^_|_$", "", gsub("[^\\p{L}\\p{N}]+", "_", tolower(names), perl = TRUE))
}

cycle_column_names <- function(headers, columns) {
  names <- snake_case(headers)
  given <- match(names, snake_case(columns))
  names[!is.na(given)] <- names(columns)[given[!is.na(given)]]
  for (column in names(cycle_aliases)) {
    found <- intersect(cycle_aliases[[column]], names)
    if (length(found) > 0) names[names == found[[1]]] <- column
  }
  ifelse(nzchar(names), names, paste0("column_", seq_along(names)))
}

check_cycle_columns <- function(names, headers, columns, path) {
  absent <- columns[!snake_case(columns) %in% snake_case(headers)]
  if (length(absent) > 0 || !any(c("capacity_ah", "capacity_mah") %in% names)) {
    stop_cyclelife(
      "{some(path)} has no column {if (length(absent) > 0) some(absent) else 'of capacity'}.",
      i = "Its columns are {some(headers, 12)}.",
      i = "Name the right one, as in {.code columns = c(capacity_ah = \"Q\")}."
    )
  }
  repeated <- names %in% names[duplicated(names)]
  if (any(repeated)) {
    stop_cyclelife(
      "In {some(path)}, the columns {some(headers[repeated])} have the same name.",
      i = "Rename or remove one of them."
    )
  }
}

warn_about_keys <- function(table, path) {
  unknown <- is.na(table$cell) | is.na(table$cycle)
  if (any(unknown)) {
    warn_cyclelife(
      "{some(path)} has no cell or no cycle in data row {some(which(unknown))}.",
      i = "Those rows are kept. Complete or remove them before fitting."
    )
  }
  totals <- grep("^(total|sum|mean|average)s?:?$", table$cell, ignore.case = TRUE)
  if (length(totals) > 0) {
    warn_cyclelife(
      "In {some(path)}, data row {some(totals)} looks like a summary, not a cycle.",
      i = "It is kept, as cell {some(table$cell[totals])}. Remove it before fitting."
    )
  }
  rows <- which(data.table::rowidv(table, c("cell", "cycle")) > 1 & !unknown)
  if (length(rows) > 0) {
    warn_cyclelife(
      "{some(path)} has {counted(length(rows), 'repeated row')}; the first is cycle
       {table$cycle[rows[[1]]]} of cell {some(table$cell[rows[[1]]])}.",
      i = "All are kept. Keep one row per cell and cycle before fitting."
    )
  }
}
