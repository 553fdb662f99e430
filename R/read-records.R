#' Read the records of a cycler
#'
#' Reads time, current and voltage, sample by sample, from the files that [read_cycles()] takes.
#'
#' Current is made positive on charge. Where the file's is unsigned, the direction comes from its
#' column of states, or else from which counter rises. A cycler's time that starts again at each
#' step is made to run on. If a time has no unit, the counters decide it.
#'
#' @inheritParams read_cycles
#' @return A data frame with a row for each record: `cell`, `time_s`, `current_a`, `voltage_v` and,
#'   where the file has them, `cycle`, `step`, `temperature_c` and the cycler's counters. A plain
#'   table keeps its other columns too.
#' @examples
#' path <- tempfile(fileext = ".csv")
#' write.csv(simulated_drive$slow, path, row.names = FALSE)
#' head(read_records(c(A1 = path)))
#' @export
read_records <- function(path, columns = NULL, decimal = NULL, encoding = NULL, format = NULL,
                         cell_pattern = NULL, conditions = NULL) {
  options <- read_options(columns, decimal, encoding, format, cell_pattern)
  parts <- read_parts(path, options, function(source) {
    if (!source$layout$records) {
      stop_cyclelife(
        "{some(source$label)} has no records of current and voltage.",
        i = "Its columns are {some(source$layout$headers, 12)}.",
        i = "Name them in {.arg columns}; or, for a row for each cycle, use {.fn read_cycles}."
      )
    }
    source_records(source, options, everything = source$layout$format$name == "table")
  })
  table <- bind_tables(lapply(parts, function(part) with_cell(part$table, part$name)))
  warn_about_totals(table$cell, path)
  if (!"step" %in% names(table)) names(table)[names(table) == "step_index"] <- "step"
  leading <- intersect(c("cell", "cycle", "step", "time_s", "current_a", "voltage_v"), names(table))
  join_conditions(table[union(leading, names(table))], conditions)
}

counter_columns <- c("discharge_capacity_ah", "capacity_ah", "net_ah")

source_records <- function(source, options, everything = FALSE) {
  layout <- source$layout
  columns <- layout$columns
  if (everything) {
    others <- setdiff(which(nzchar(layout$headers)), columns$place)
    names <- make.unique(c(columns$name, snake_case(layout$headers[others])), "_")
    columns <- data.frame(
      name = names, place = c(columns$place, others), factor = columns$factor[seq_along(names)]
    )
  }
  sample <- source$head[seq_along(source$head) >= layout$start]
  fields <- list(unlist(lapply(utils::head(sample, 50), split_fields, layout$separator)))
  decimal <- source$decimal %||% options$decimal %||% decimal_mark(fields, source$label)
  table <- fast_columns(source, columns$place, decimal) %||%
    read_text_rows(source)[columns$place]
  table <- record_values(stats::setNames(table, columns$name), layout, decimal, source$label)
  if (attr(table, "clock")) columns$factor[columns$name == "time_s"] <- 1
  attr(table, "clock") <- NULL
  unitless <- is.na(columns$factor[columns$name == "time_s"])
  for (k in which(columns$factor != 1)) table[[k]] <- table[[k]] * columns$factor[[k]]
  counter_last <- length(layout$headers) %in% columns$place[columns$name %in% counter_columns]
  if (!source$ended && counter_last) {
    warn_cyclelife("{some(source$label)} has no line end after its last row; it may be cut off.")
  }
  table <- with_direction(table, layout$format, source$label)
  seconds <- if (isTRUE(unitless)) time_unit(table, layout$format) else 1
  if (seconds != 1) table$time_s <- table$time_s * seconds
  if (layout$format$name != "table" && isTRUE(is.unsorted(table$time_s, na.rm = TRUE))) {
    table$time_s <- running_time(table$time_s)
  }
  list2DF(table)
}

record_values <- function(table, layout, decimal, label) {
  table <- lapply(
    table, function(x) if (inherits(x, c("POSIXt", "Date"))) format(x, "%F %H:%M:%OS3") else x
  )
  clock <- is.character(table$time_s) && any(
    grepl(":", utils::head(table$time_s, 1000), fixed = TRUE)
  )
  if (clock) {
    text <- trimws(table$time_s)
    table$time_s <- parse_clock(text, decimal)
    row <- which(is.na(table$time_s) & !is.na(text) & nzchar(text))[1]
    if (!is.na(row)) {
      stop_cyclelife(
        "The time in data row {row} of {some(label)} is {some(text[[row]])}.",
        i = "Give seconds, or a clock such as 1:02:03."
      )
    }
  }
  numbers <- setdiff(layout$columns$name, c("cell", "step"))
  text <- setdiff(names(Filter(is.character, table)), c("cell", "step"))
  if (length(text) > 0) {
    values <- list2DF(lapply(table[text], function(x) sub("^-$", "", trimws(x))))
    table[text] <- convert_columns(values, numbers, character(), decimal, label)
  }
  table[numbers] <- lapply(table[numbers], as.numeric)
  for (name in intersect(c("cell", "step"), names(Filter(is.character, table)))) {
    kinds <- unique(table[[name]])
    decoded <- as.vector(trimws(decode_text(kinds, list(encoding = layout$encoding))))
    table[[name]] <- decoded[match(table[[name]], kinds)]
  }
  structure(table, clock = clock)
}
