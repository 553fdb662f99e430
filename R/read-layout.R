# Finds a text's header, separator and format, and reads its rows.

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
    headers <- ifelse(nzchar(header_key(units)), paste0(headers, " (", units, ")"), headers)
    start <- start + 1
  }
  format <- recognise_format(headers, options)
  columns <- match_columns(headers, format)
  records <- all(c("current_a", "voltage_v") %in% columns$name) && any(
    c("time_s", "discharge_capacity_ah", "capacity_ah") %in% columns$name
  )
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

# Neware's layered export has a header for cycles, one for steps and one for records, each indented
# by a column more. Its rows are indented alike.
indent_pattern <- function(separator, depth) {
  sprintf('^([ "%s]*[%s]){%d}', if (separator == "\t") "" else "\t", separator, depth)
}

is_nested <- function(lines, layout) {
  first <- which(!is_blank(lines))[1:3]
  indented <- grepl(indent_pattern(layout$separator, 1), lines[first]) + grepl(
    indent_pattern(layout$separator, 2), lines[first]
  )
  !anyNA(first) && all(indented == 0:2) && all(
    mapply(grepl, c("cycle", "step", "vol"), header_key(lines[first]))
  )
}

flatten_nested <- function(source, layout, scratch) {
  separator <- layout$separator
  lines <- read_lines(source)
  lines <- lines[!is_blank(lines)]
  depth <- grepl(indent_pattern(separator, 1), lines) + grepl(indent_pattern(separator, 2), lines)
  latest <- function(wanted) cummax(seq_along(lines) * wanted)[depth == 2]
  cycle <- sub("^[^0-9]*([0-9]*).*", "\\1", lines[latest(depth == 0)])
  step <- latest(depth < 2)
  kind <- sub(
    ".*?(rest|d?chg|(?:dis)?charge).*|.*", "\\1", tolower(lines[unique(step)]), perl = TRUE
  )
  rows <- sub(indent_pattern(separator, 2), "", lines[depth == 2])
  keys <- paste(cycle, step, kind[match(step, unique(step))], sep = separator)
  keys[[1]] <- paste("Cycle ID", "Step ID", "Step Type", sep = separator)
  source$path <- tempfile(tmpdir = scratch)
  writeLines(paste(keys, rows, sep = separator), source$path, useBytes = TRUE)
  source$encoding <- "UTF-8"
  source
}

# fread(), with its warnings as the attribute `problems`, and NULL for an error.
try_fread <- function(...) {
  problems <- character()
  table <- tryCatch(
    withCallingHandlers(
      data.table::fread(
        ..., header = FALSE, data.table = FALSE, showProgress = FALSE, nThread = thread_count()
      ),
      warning = function(warning) {
        problems <<- c(problems, conditionMessage(warning))
        invokeRestart("muffleWarning")
      }
    ),
    error = function(error) NULL
  )
  if (!is.null(table)) data.table::setattr(table, "problems", problems)
}

count_fields <- function(lines, separator) {
  unquoted <- gsub('"[^"]*"', "", lines)
  nchar(unquoted) - nchar(gsub(separator, "", unquoted, fixed = TRUE)) + 1
}

# Every column as text. Rows may differ from the header by a separator at their end.
read_text_rows <- function(source) {
  layout <- source$layout
  lines <- read_lines(source)
  guessed <- attr(lines, "guessed")
  is_row <- seq_along(lines) >= layout$start & lines != lines[[layout$line]]
  lines <- lines[is_row & !is_blank(lines)]
  if (length(lines) == 0) stop_cyclelife("{some(source$label)} has a header, but no rows.")
  width <- max(which(nzchar(layout$headers)))
  fields <- count_fields(lines, layout$separator)
  table <- try_fread(
    text = c(paste(seq_len(max(fields, width)), collapse = layout$separator), lines),
    sep = layout$separator,
    colClasses = "character", na.strings = NULL, encoding = "UTF-8", fill = TRUE
  )
  spilt <- if (NROW(table) == length(lines) + 1) {
    rowSums(table[-1, -seq_along(layout$headers), drop = FALSE] != "", na.rm = TRUE) > 0
  }
  ragged <- which(fields < width | (spilt %||% grepl('"', lines, fixed = TRUE)))
  if (length(ragged) > 0 || is.null(spilt) || length(attr(table, "problems")) > 0) {
    stop_cyclelife(
      "{some(source$label)} has rows that do not match its header of {width} columns.",
      x = if (length(ragged) > 0) "Data row {ragged[1]} is {some(strtrim(lines[ragged[1]], 80))}.",
      i = "Look for a cut-off row, a stray quote, or a note below the table."
    )
  }
  table <- lapply(seq_along(layout$headers), function(k) {
    values <- if (k <= ncol(table)) table[[k]][-1] else character(length(lines))
    gsub('""', '"', trimws(replace(values, is.na(values), ""), whitespace = "[\\h\\v]"))
  })
  warn_about_text(table, source, guessed && any(grepl("[^\001-\177]", lines)), width)
  table
}

warn_about_text <- function(table, source, guessed, width) {
  if (guessed) {
    warn_cyclelife(
      "{some(source$label)} is not in UTF-8, so its letters are read as Western European Windows.",
      i = "If they look wrong, give the code page as {.arg encoding}."
    )
  }
  sizes <- nchar(table[[width]])
  if (!source$ended && length(sizes) > 3 && sizes[[length(sizes)]] < min(sizes[-length(sizes)])) {
    warn_cyclelife(
      "{some(source$label)} has no line end after a short last value; it may be cut off."
    )
  }
}
