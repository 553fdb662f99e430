# Finds a text's header, separator and format, and what its rows are.

# The header's `line`, `separator`, `headers`, `format` and matched `columns`; the line where the
# rows `start`; what it `holds` (records, cycles or check-ups); the place of a `stamp` of the date;
# and whether it is `sure`, with a measurement and a row beneath. Or NULL.
find_layout <- function(lines, options) {
  best <- NULL
  for (line in header_candidates(lines, options)) {
    for (separator in Filter(function(x) grepl(x, lines[[line]], fixed = TRUE), separators)) {
      layout <- line_layout(lines, line, separator, options)
      if (layout_merit(layout) > layout_merit(best)) best <- layout
    }
    if (isTRUE(best$sure)) break
  }
  best
}

layout_merit <- function(layout) if (is.null(layout)) -1 else nrow(layout$columns) + 100 * layout$sure

# The hundred lines that name the most clocks, in their order.
header_candidates <- function(lines, options) {
  places <- which(grepl("\\p{L}", lines, perl = TRUE) & !duplicated(lines))
  fields <- strsplit(lines[places], "[\t;,|]")
  owner <- rep(places, lengths(fields))
  fields <- as.character(unlist(fields))
  worded <- grepl("^[^0-9]*?\\p{L}", fields, perl = TRUE)
  given <- c(character(), options$columns, options$format$given)
  known <- c(clock_keys, header_key(c(given, unlist(strsplit(given, "[\t;,|]")))))
  named <- fields %in% given
  named[worded] <- header_key(fields[worded]) %in% known
  counts <- tabulate(owner[named], length(lines))
  sort(utils::head(order(-counts), min(100, sum(counts > 0))))
}

next_row <- function(lines, line) {
  line + which(!is_blank(c(lines[line + seq_len(min(length(lines) - line, 50))], "x")))[[1]]
}

row_fields <- function(lines, line, separator, count) {
  fields <- if (line <= length(lines)) split_fields(lines[[line]], separator)
  c(fields, character(count))[seq_len(count)]
}

# The `headers`, with the units of a row beneath them, and the line where the rows `start`.
read_header <- function(lines, line, separator) {
  headers <- split_fields(lines[[line]], separator)
  start <- next_row(lines, line)
  below <- row_fields(lines, start, separator, length(headers))
  known <- header_key(below) %in% unlist(lapply(unit_factors, names)) | below %in% c("-", "[-]")
  if (any(known) && !any(is_numeral(below))) {
    stated <- header_key(sub(".*[ _/(\\[](.*)|.*", "\\1", headers, perl = TRUE))
    is_new <- nzchar(header_key(below)) & header_key(below) != stated
    headers <- ifelse(is_new, paste0(headers, " (", below, ")"), headers)
    start <- start + 1
  } else {
    # Maccor gives the unit of an auxiliary channel in the next column.
    channels <- which(header_key(headers[-1]) == "units" & startsWith(header_key(headers[-length(headers)]), "aux"))
    headers[channels] <- sprintf("%s (%s)", headers[channels], below[channels + 1])
  }
  list(line = line, start = start, separator = separator, headers = headers)
}

line_layout <- function(lines, line, separator, options) {
  layout <- read_header(lines, line, separator)
  if (length(layout$headers) < 2) {
    return(NULL)
  }
  layout$format <- recognise_format(layout$headers, options)
  layout$columns <- match_columns(layout$headers, layout$format)
  layout$stamp <- stats::na.omit(match(stamp_keys, header_key(layout$headers)))[1]
  rows <- top_rows(lines, layout)
  layout <- with_holdings(layout, rows)
  if (is.null(layout$holds)) {
    return(NULL)
  }
  measures <- has_column(layout, "current_a", "capacity_rel", counter_columns)
  layout$sure <- measures && nrow(rows) > 0 && any(is_numeral(rows[1, layout$columns$place]))
  layout
}

# A matrix of the fields of the first rows.
top_rows <- function(lines, layout, count = 50) {
  lines <- lines[layout$start - 1 + seq_len(max(min(length(lines) - layout$start + 1, 2 * count), 0))]
  lines <- utils::head(lines[!is_blank(lines)], count)
  # scan() would run on past a stray quote into the next line.
  lines <- ifelse(nchar(gsub('[^"]', "", lines)) %% 2 == 0, lines, gsub('"', "", lines))
  fields <- scan(
    text = as.character(lines), what = as.list(character(length(layout$headers))), sep = layout$separator,
    quote = '"', na.strings = NULL, quiet = TRUE, fill = TRUE, flush = TRUE
  )
  matrix(trimws(unlist(fields), whitespace = "[\\h\\v]"), ncol = length(layout$headers))
}

# Also adds the columns that only this kind of rows has. `can_be_records` is for read_records().
with_holdings <- function(layout, rows) {
  logged <- with_stamp_as_time(layout)
  table <- with_table_columns(layout)
  quantities <- list("time_s", "current_a", "voltage_v", counter_columns)
  logs <- sum(vapply(quantities, function(names) has_column(logged, names), NA)) >= 3
  if (logs && are_records(logged, table, rows)) {
    if (numbers_rows(logged, rows)) logged$columns <- logged$columns[logged$columns$name != "cell", ]
    return(c(logged, holds = "records", can_be_records = TRUE))
  }
  table$can_be_records <- logs && all(c("current_a", "voltage_v") %in% layout$columns$name)
  table$holds <- if (has_column(table, "cycle")) "cycles" else if (are_checkups(table, rows)) "check-ups"
  table
}

with_stamp_as_time <- function(layout) {
  if (!has_column(layout, "time_s") && !is.na(layout$stamp) && has_column(layout, "current_a")) {
    layout$columns <- list2DF(Map(c, layout$columns, list("time_s", layout$stamp, NA)))
  }
  layout
}

with_table_columns <- function(layout) {
  keys <- header_key(layout$headers)
  wanted <- if (!has_column(layout, "capacity_ah", "discharge_capacity_ah")) "capacity_rel"
  if (!has_column(layout, "cycle")) {
    layout$columns <- layout$columns[layout$columns$name != "time_s", ]
    wanted <- c(wanted, "cell", "days", "other_clock")
  }
  layout$columns <- add_columns(layout$columns, table_columns[wanted], keys)
  layout
}

# Check-ups are at least this far apart, and records far closer.
least_checkup_days <- 0.25

# A cycler's summary may give each cycle's last current and voltage, and a table of check-ups those
# of each measurement, and still be no records.
are_records <- function(layout, table, rows) {
  is_whole <- all(c("current_a", "voltage_v") %in% layout$columns$name)
  if (!is_whole && has_row_for_each_step(layout, rows)) {
    return(FALSE)
  }
  if (has_column(layout, "cycle")) {
    places <- column_place(layout, c("cycle", if (!numbers_rows(layout, rows)) "cell"))
    return(isTRUE(mean(duplicated(rows[, stats::na.omit(places), drop = FALSE])) > 0.4))
  }
  clock <- table$columns[table$columns$name == "days", ]
  days <- if (nrow(clock) > 0) {
    clock$factor * suppressWarnings(as.numeric(rows[, clock$place]))
  } else if (!is.na(layout$stamp)) {
    date_readings(rows[, layout$stamp])[1][[1]] / 86400
  }
  spacing <- stats::median(diff(sort(unique(c(numeric(), days)))))
  measured <- has_column(table, "capacity_rel", counter_columns) && layout$format$name == "table"
  !(measured && isTRUE(spacing >= least_checkup_days))
}

# "Sample" may name a cell, or count the samples of a log.
numbers_rows <- function(layout, rows) {
  place <- column_place(layout, "cell")
  is_sample <- identical(header_key(layout$headers[place]), "sample") && nrow(rows) > 10
  is_sample && isTRUE(all(diff(suppressWarnings(as.numeric(rows[, place]))) == 1))
}

has_row_for_each_step <- function(layout, rows) {
  places <- stats::na.omit(column_place(layout, c("step_index", "step")))
  steps <- if (length(places) > 0) rows[, places[[1]]]
  length(steps) > 2 && mean(steps[-1] != steps[-length(steps)]) > 0.8
}

# A clock, and beside it a measure of health or a column for each cell.
are_checkups <- function(layout, rows) {
  has_clock <- has_column(layout, "days", "other_clock") || !is.na(layout$stamp)
  measured <- has_column(layout, "capacity_ah", "discharge_capacity_ah", "capacity_rel") ||
    has_resistance(layout)
  is_wide <- nrow(rows) > 1 && ncol(rows) > 2 && sum(nrow(layout$columns), !is.na(layout$stamp)) == 1 &&
    all(is_numeral(rows[1, -1]))
  has_clock && (measured || is_wide)
}

stop_no_header <- function(source) {
  lines <- if (is.null(source$fault)) read_head(source, 2^16)
  if (all(is_blank(lines)) && (!is.null(source$fault) || file.size(source$path) <= 2^16)) {
    stop_cyclelife("{some(source$label)} is empty.", class = "cyclelife_no_data")
  }
  if (any(grepl("[\001-\010]", lines))) stop_binary(source$label)
  stop_cyclelife(
    "{some(source$label)} has no header with cycle numbers, with days or dates and a capacity, or
     with time, current and voltage.",
    i = "It starts with {some(strtrim(lines[!is_blank(lines)][1], 80))}.",
    i = "Name its columns, as in {.code columns = c(cycle = \"N\")}, or see {.fn cycler_format}.",
    class = c(if (has_numbers(lines)) "cyclelife_numbers", "cyclelife_no_data")
  )
}

# Whether most lines are rows of numbers, as in an export that is not understood.
has_numbers <- function(lines) {
  fields <- strsplit(utils::tail(lines[!is_blank(lines)], 200), "[\t;,| ]+")
  isTRUE(mean(vapply(fields, function(x) length(x) > 1 && mean(is_numeral(x)) >= 0.5, NA)) > 0.5)
}

# Adds the first lines as `head`, and the `layout` if there is a header. Most are in the first few
# lines, but a protocol may come before it.
search_head <- function(source, options, scratch) {
  for (bytes in c(2^15, 2^21)) {
    with_head <- function(source) replace(source, "head", list(read_head(source, bytes)))
    source <- with_head(source)
    if (is_wrapped(source$head)) source <- with_head(rewrite_lines(source, scratch, unwrap_lines))
    if (length(join_broken_lines(source$head)) < length(source$head)) {
      source <- with_head(rewrite_lines(source, scratch, join_broken_lines))
    }
    source$layout <- find_layout(source$head, options)
    has_rows <- isTRUE(source$layout$sure) && length(source$head) > source$layout$start + 50
    if (has_rows || file.size(source$path) <= bytes) break
  }
  source
}

# Chinese Windows, and columns between spaces, are tried only where nothing else is found.
search_dialects <- function(source, options, scratch) {
  found <- search_head(source, options, scratch)
  if (is.null(found$layout) && attr(found$head, "guessed")) {
    chinese <- search_head(replace(source, "encoding", "GB18030"), options, scratch)
    if (!is.null(chinese$layout)) found <- chinese
  }
  last <- utils::tail(found$head[!is_blank(found$head)], 5)
  if (!isTRUE(found$layout$sure) && has_numbers(last) && !any(grepl("[\t;|]", last)) && all(grepl("[0-9] ", last))) {
    spaced <- search_head(rewrite_lines(found, scratch, tabs_for_spaces), options, scratch)
    if (isTRUE(spaced$layout$sure)) found <- spaced
  }
  found
}

# The source with its `layout`, if it has a header.
with_layout <- function(source, options, scratch) {
  source <- search_dialects(source, options, scratch)
  if (!is.null(source$layout) && !is.na(nested_header(source$head, source$layout))) {
    source <- search_head(flatten_nested(source, scratch), options, scratch)
  }
  layout <- source$layout
  if (is.null(layout)) {
    return(source)
  }
  absent <- layout$format$given[!header_key(layout$format$given) %in% header_key(layout$headers)]
  if (length(absent) > 0) {
    stop_cyclelife(
      "{some(source$label)} has no column {some(absent)}.",
      i = "Its columns are {some(layout$headers, 12)}.", class = c("cyclelife_numbers", "cyclelife_no_data")
    )
  }
  source$head <- utils::head(source$head, layout$start + 400)
  source
}
