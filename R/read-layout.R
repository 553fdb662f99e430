# Finds a text's header, separator and format.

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

layout_merit <- function(layout) {
  if (is.null(layout)) -1 else nrow(layout$columns) + 100 * layout$sure
}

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
    keys <- header_key(headers)
    channels <- which(startsWith(keys, "aux") & c(keys[-1], "") == "units")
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
  lines <- utils::head(lines[seq_along(lines) >= layout$start], 2 * count)
  lines <- utils::head(lines[!is_blank(lines)], count)
  # scan() would run on past a stray quote into the next line.
  lines <- ifelse(nchar(gsub('[^"]', "", lines)) %% 2 == 0, lines, gsub('"', "", lines))
  fields <- scan(
    text = as.character(lines), what = as.list(character(length(layout$headers))),
    sep = layout$separator, quote = '"', na.strings = NULL, quiet = TRUE, fill = TRUE, flush = TRUE
  )
  matrix(trimws(unlist(fields), whitespace = "[\\h\\v]"), ncol = length(layout$headers))
}

stop_no_header <- function(source) {
  lines <- if (is.null(source$fault)) read_head(source, 2^16)
  if (all(is_blank(lines)) && (!is.null(source$fault) || file.size(source$path) <= 2^16)) {
    stop_cyclelife(
      "{some(source$label)} is empty.", class = c("cyclelife_empty", "cyclelife_no_data")
    )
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
  is_spaced <- has_numbers(last) && all(grepl("[0-9] ", last) & !grepl("[\t;|]", last))
  if (is_spaced && !isTRUE(found$layout$sure)) {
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
      i = "Its columns are {some(layout$headers, 12)}.",
      class = c("cyclelife_numbers", "cyclelife_no_data")
    )
  }
  warn_rows_above(source)
  source$head <- utils::head(source$head, layout$start + 400)
  source
}

# A sheet that was sorted with its header has rows of data among its titles.
warn_rows_above <- function(source) {
  layout <- source$layout
  above <- source$head[seq_len(layout$line - 1)]
  above <- above[count_fields(above, layout$separator) >= length(layout$headers)]
  fields <- top_rows(above, replace(layout, "start", 1), length(above))
  places <- stats::na.omit(
    column_place(layout, c("cycle", "current_a", "voltage_v", counter_columns))
  )
  is_row <- rowSums(matrix(is_numeral(fields[, places]), nrow(fields))) == length(places)
  if (length(places) > 1 && any(is_row)) {
    warn_cyclelife(
      "{some(source$label)} has {counted(sum(is_row), 'row')} of numbers above its header, in line
       {layout$line}.",
      i = "They are left out. If they are data, move the header to the top."
    )
  }
}
