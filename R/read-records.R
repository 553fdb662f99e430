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
        "{some(source$label)} has no records of current and voltage.", i = "Use {.fn read_cycles}."
      )
    }
    source_records(source, options, everything = source$layout$format$name == "table")
  })
  table <- bind_tables(lapply(parts, function(part) with_cell(part$table, part$name)))
  if (!"step" %in% names(table)) names(table)[names(table) == "step_index"] <- "step"
  leading <- intersect(c("cell", "cycle", "step", "time_s", "current_a", "voltage_v"), names(table))
  join_conditions(table[union(leading, names(table))], conditions)
}

counter_columns <- c("discharge_capacity_ah", "capacity_ah", "net_ah")

# The numbers are read straight from the file where that is safe, and otherwise through text.
fast_columns <- function(source, places, decimal) {
  layout <- source$layout
  named <- function(...) layout$columns$place[layout$columns$name %in% c(...)]
  classes <- Filter(length, list(character = named("cell"), double = named("cycle", "step_index")))
  sample <- source$head[seq_along(source$head) >= layout$start]
  widths <- count_fields(sample[!is_blank(sample)], layout$separator)
  if (length(unique(widths)) != 1 || widths[[1]] < max(places) || decimal == layout$separator) {
    return(NULL)
  }
  # "NaN" is read as a number. Among the NA strings, it would halve the speed.
  table <- try_fread(
    file = source$path, skip = layout$start - 1, sep = layout$separator, dec = decimal,
    select = places,
    colClasses = if (length(classes) > 0) classes, blank.lines.skip = TRUE,
    na.strings = c("", "NA", "N/A"), integer64 = "double"
  )
  sound <- !is.null(table) && length(attr(table, "problems")) == 0 && nrow(table) >= length(widths)
  repeats_header <- function(x) is.character(x) && any(layout$headers[places] %in% x)
  if (sound && !any(vapply(table, repeats_header, NA))) as.list(table)
}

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
    table[[name]] <- as.vector(
      trimws(decode_text(kinds, list(encoding = layout$encoding)))
    )[match(table[[name]], kinds)]
  }
  structure(table, clock = clock)
}

# -1, 0 or 1 for a word or letter that names a discharge, a rest or a charge; otherwise NA.
state_signs <- function(states) {
  signs <- rep(NA_real_, length(states))
  signs[grepl("^[ro]$|rest|pause|ocv", states, ignore.case = TRUE)] <- 0
  signs[grepl("^c$|charg|chg", states, ignore.case = TRUE)] <- 1
  signs[grepl("^d$|disch|dch", states, ignore.case = TRUE)] <- -1
  signs
}

with_direction <- function(table, format, label) {
  if (format$sign < 0) table$current_a <- -table$current_a
  states <- unique(table[["step"]])
  signs <- state_signs(states)
  if (any(signs %in% c(-1, 1))) {
    kind <- match(table$step, states)
    table$step <- ifelse(is.na(signs), states, c("discharge", "rest", "charge")[signs + 2])[kind]
    discharging <- which(signs[kind] < 0)
  } else {
    numbered <- !is.null(states) && !anyNA(suppressWarnings(as.numeric(states)))
    if (numbered && !"step_index" %in% names(table)) {
      table$step_index <- as.numeric(table$step)
    }
    if (format$name != "table" || "step_index" %in% names(table)) table$step <- NULL
    counter <- table[["discharge_capacity_ah"]]
    unsigned <- !isTRUE(min(table$current_a, 0, na.rm = TRUE) < 0)
    discharging <- rising_rows(
      if (unsigned) counter else utils::head(counter, 1e5), table[["step_index"]], unsigned
    )
  }
  if (sum(table$current_a[discharging], na.rm = TRUE) <= 0) {
    return(table)
  }
  if (min(table$current_a, na.rm = TRUE) < -0.05 * max(table$current_a, na.rm = TRUE)) {
    cli::cli_inform(
      "In {some(label)}, discharge is positive; the sign is turned.", class = "cyclelife_message"
    )
    table$current_a <- -table$current_a
  } else {
    table$current_a[discharging] <- -abs(table$current_a[discharging])
  }
  table
}

# The rows at which a counter rises. With `widen`, also the row before each run of them that starts
# from a counter at rest, which is the discharge's first.
rising_rows <- function(counter, step, widen) {
  rows <- which(diff(abs(as.numeric(counter))) > 0) + 1
  if (!widen || is.null(step)) {
    return(rows)
  }
  run <- data.table::rleid(step)
  which(run %in% which(tabulate(run[rows], max(run)) > 0.3 * tabulate(run)))
}

time_unit <- function(table, format) {
  part <- lapply(table[names(table) != "cell"], utils::head, 1e5)
  part$cycle <- numeric(length(part$time_s))
  found <- summarise_cycles(part)
  counted <- any(counter_columns %in% names(table))
  units <- c(1, 60, 3600, 86400)
  ratio <- (found$charge_in + found$charge_out) / found$integral
  fitting <- units[which(abs(log(ratio / units)) < 0.5)]
  if (counted && length(fitting) == 1) fitting else unname(format$units["time_s"] %||% 1)
}

running_time <- function(time) {
  known <- which(!is.na(time))
  back <- c(FALSE, diff(time[known]) < 0 & time[known][-1] <= time[known][-length(known)] / 2)
  time[known] <- time[known] + cumsum(back * c(0, time[known][-length(known)]))
  time
}
