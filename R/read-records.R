#' Read the records of a cycler
#'
#' Reads time, current and voltage, sample by sample, from the files that [read_cycles()] takes.
#'
#' Current is made positive on charge, and a cycler's time that starts again is made to run on. The
#' records are checked as for [read_cycles()], and [how_read()] says what was found.
#'
#' @inheritParams read_cycles
#' @return A data frame with a row for each record: `cell`, `time_s`, `current_a`, `voltage_v` and,
#'   where the file has them, `cycle`, `step`, `temperature_c` and the cycler's counters, which
#'   start again as they do in the file. A plain table keeps its other columns too. Cycles are
#'   numbered as by [read_cycles()], but a file without any gets them only with `count = TRUE`.
#' @examples
#' path <- tempfile(fileext = ".csv")
#' write.csv(simulated_drive$slow, path, row.names = FALSE)
#' head(read_records(c(A1 = path)))
#' @export
read_records <- function(path, columns = NULL, decimal = NULL, encoding = NULL, format = NULL,
                         cell_pattern = NULL, conditions = NULL, count = NULL, dates = NULL) {
  options <- read_options(
    columns, decimal, encoding, format, cell_pattern, conditions, count, dates
  )
  with_account({
    read <- function(source) record_parts(as_records(source), options, source$layout$format$keeps)
    table <- bind_tables(read_parts(path, options, read, \(x) finish_records(x, options, log_records)))
    table <- in_file_order(table)
    warn_about_totals(table$cell, path)
    if (!"step" %in% names(table)) names(table)[names(table) == "step_index"] <- "step"
    leading <- intersect(c("cell", "cycle", "step", "time_s", "current_a", "voltage_v"), names(table))
    join_conditions(table[union(leading, names(table))], conditions, "file_cycle")
  })
}

# A few rows of records can look like a summary, which is what the user did not ask for.
as_records <- function(source) {
  layout <- source$layout
  if (!layout$can_be_records) {
    stop_cyclelife(
      "{some(source$label)} has no records of current and voltage.",
      i = "Its columns are {some(layout$headers, 12)}.",
      i = "Name them in {.arg columns}; or, for a row for each cycle, use {.fn read_cycles}."
    )
  }
  if (layout$holds != "records") source$layout$columns <- match_columns(layout$headers, layout$format)
  source$layout$holds <- "records"
  source
}

log_records <- function(log) {
  table <- log$table
  counts <- intersect(c("cycle", "step_index"), names(table))
  table[counts] <- lapply(table[counts], as.numeric)
  is_plain <- log$layout$format$name == "table"
  if (log$timed) {
    # A plain table's time stays as its author has it, but each file follows on the last.
    rows <- log$joints$row
    shifts <- rep((log$time - table$time_s)[rows], diff(c(rows, nrow(table) + 1)))
    shifts <- replace(shifts, is.na(shifts), 0)
    table$time_s <- if (is_plain) table$time_s + shifts else replace(log$time, is.na(table$time_s), NA)
  }
  kinds <- levels(table[["step"]])
  signs <- state_signs(kinds)
  if (is.factor(table[["step"]])) table$step <- as.character(table$step)
  if (any(signs %in% c(-1, 1))) {
    table$step <- ifelse(is.na(signs), kinds, c("discharge", "rest", "charge")[signs + 2])[log$table$step]
  } else if (!log$layout$format$keeps || "step_index" %in% names(table)) {
    table$step <- NULL
  }
  if (isTRUE(log$numbered)) {
    table$file_cycle <- table[["cycle"]]
    table$cycle <- rep(log$steps$cycle, log$steps$rows)
  }
  table
}

# Records are checked cell by cell and in the order of time, but come back as their file has them.
in_file_order <- function(table) {
  rows <- table[[".row"]]
  table$.row <- NULL
  if (is.null(rows) || anyNA(rows) || anyDuplicated(rows)) table else take_rows(table, order(rows))
}
