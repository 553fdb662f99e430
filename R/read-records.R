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
  read <- function(source) record_parts(as_records(source), options, source$layout$format$keeps)
  finish <- function(parts) finish_records(parts, options, log_records)
  leading <- c("cell", "cycle", "step", "time_s", "current_a", "voltage_v")
  with_account({
    table <- read_parts(path, options, read, finish) |> bind_tables() |> in_file_order()
    warn_about_totals(table$cell, path)
    if (!"step" %in% names(table)) names(table)[names(table) == "step_index"] <- "step"
    table <- table[union(intersect(leading, names(table)), names(table))]
    join_conditions(table, conditions, "file_cycle")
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
  if (layout$holds != "records") {
    source$layout$columns <- match_columns(layout$headers, layout$format)
  }
  source$layout$holds <- "records"
  source
}

# A plain table's time stays as its author has it, but each file follows on the last.
record_time <- function(log) {
  time <- log$table$time_s
  if (log$layout$format$name != "table") {
    return(replace(log$time, is.na(time), NA))
  }
  rows <- log$joints$row
  shifts <- log$time[rows] - time[rows]
  time + rep(replace(shifts, !is.finite(shifts), 0), diff(c(rows, length(time) + 1)))
}

# "charge", "discharge" and "rest" for the cycler's words, if it has any for the first two.
record_steps <- function(log) {
  steps <- log$table[["step"]]
  signs <- state_signs(levels(steps))
  if (any(signs %in% c(-1, 1))) {
    return(ifelse(is.na(signs), levels(steps), c("discharge", "rest", "charge")[signs + 2])[steps])
  }
  is_kept <- log$layout$format$keeps && !"step_index" %in% names(log$table)
  if (is_kept && is.factor(steps)) as.character(steps) else if (is_kept) steps
}

log_records <- function(log) {
  table <- log$table
  counts <- intersect(c("cycle", "step_index"), names(table))
  table[counts] <- lapply(table[counts], as.numeric)
  if (log$timed) table$time_s <- record_time(log)
  table$step <- record_steps(log)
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
