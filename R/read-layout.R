# Finds a text's header, separator and format.

read_lines <- function(source, count = -1) {
  connection <- file(source$path, "rb", raw = TRUE)
  on.exit(close(connection))
  decode_text(readLines(connection, count, warn = FALSE), source)
}

# Text that is not UTF-8 is taken as Western European Windows, unless the user has said otherwise.
decode_text <- function(text, source) {
  encoding <- source$encoding %||% if (all(validUTF8(text))) "UTF-8" else "CP1252"
  decoded <- tryCatch(iconv(text, encoding, "UTF-8", "?"), error = function(error) {
    stop_cyclelife("{.arg encoding} is not known: {some(encoding)}.", i = "See {.fn iconvlist}.")
  })
  structure(sub("^\ufeff", "", decoded), guessed = is.null(source$encoding) && encoding != "UTF-8")
}

split_fields <- function(line, separator) {
  fields <- suppressWarnings(scan(
    text = line, what = "", sep = separator, quote = '"', na.strings = NULL, quiet = TRUE,
    blank.lines.skip = FALSE
  ))
  trimws(fields, whitespace = "[\\h\\v]")
}

separators <- c("\t", ";", ",", "|")

is_blank <- function(lines) !grepl("[^[:space:],;|\"\032]", lines)

# The header's `line`, `separator`, `headers`, `format` and matched `columns`, and the line where
# the rows `start`; or NULL. The header is the line that names the most quantities.
find_layout <- function(lines, source, options) {
  best <- NULL
  for (line in which(grepl("\\p{L}", lines, perl = TRUE) & !is_blank(lines))) {
    for (separator in Filter(function(x) grepl(x, lines[[line]], fixed = TRUE), separators)) {
      layout <- line_layout(lines, line, separator, source, options)
      if (!is.null(layout) && nrow(layout$columns) > NROW(best$columns)) best <- layout
    }
    in_rows <- grepl("^[^[:alpha:]]{0,3}[0-9]", lines[[line]])
    if (in_rows && NROW(best$columns) > 1 && line > best$line + 2) break
  }
  best
}

line_layout <- function(lines, line, separator, source, options) {
  clue <- paste(
    c("cyc|volt|curr|amp|time", header_key(c(options$columns, options$format$given))),
    collapse = "|"
  )
  if (!grepl(clue, header_key(lines[[line]]))) {
    return(NULL)
  }
  headers <- split_fields(lines[[line]], separator)
  if (length(headers) > read_limit("max_columns")) {
    stop_limit(source$label, "has too many columns", "max_columns")
  }
  start <- line + which(!is_blank(c(lines[-seq_len(line)], "x")))[[1]]
  units <- if (start <= length(lines)) split_fields(lines[[start]], separator)
  known <- header_key(units) %in% unlist(lapply(unit_factors, names)) | units %in% c("-", "[-]")
  if (any(known) && !any(grepl("^[-+.,0-9]*[0-9]$", units))) {
    units <- c(units, character(length(headers)))[seq_along(headers)]
    stated <- header_key(sub(".*[ _/(\\[](.*)|.*", "\\1", headers, perl = TRUE))
    is_new <- nzchar(header_key(units)) & header_key(units) != stated
    headers <- ifelse(is_new, paste0(headers, " (", units, ")"), headers)
    start <- start + 1
  }
  format <- recognise_format(headers, options)
  columns <- match_columns(headers, format)
  records <- all(c("current_a", "voltage_v") %in% columns$name) &&
    any(c("time_s", "discharge_capacity_ah", "capacity_ah") %in% columns$name)
  if (length(headers) > 1 && (records || "cycle" %in% columns$name)) {
    list(
      line = line, start = start, separator = separator, headers = headers, format = format,
      columns = columns, records = records
    )
  }
}

stop_no_header <- function(source) {
  lines <- read_lines(source, 300)
  if (all(is_blank(lines))) stop_cyclelife("{some(source$label)} is empty.")
  if (any(grepl("[\001-\010]", lines))) stop_binary(source$label)
  stop_cyclelife(
    "{some(source$label)} has no header with cycle numbers, or with time, current and voltage.",
    i = "It starts with {some(strtrim(lines[!is_blank(lines)][[1]], 80))}.",
    i = "Name its columns, as in {.code columns = c(cycle = \"N\")}, or see {.fn cycler_format}."
  )
}

# Adds the `layout` and the first lines as `head`, unless there is no header.
with_layout <- function(source, options, scratch) {
  source$head <- read_lines(source, 400)
  layout <- find_layout(source$head, source, options)
  if (!is.null(layout) && is_nested(source$head, layout)) {
    source <- flatten_nested(source, layout, scratch)
    source$head <- read_lines(source, 400)
    layout <- find_layout(source$head, source, options)
  }
  if (is.null(layout)) {
    return(NULL)
  }
  absent <- layout$format$given[!header_key(layout$format$given) %in% header_key(layout$headers)]
  if (length(absent) > 0) {
    stop_cyclelife(
      "{some(source$label)} has no column {some(absent)}.",
      i = "Its columns are {some(layout$headers, 12)}."
    )
  }
  c(source, list(layout = layout))
}
