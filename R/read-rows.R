# Reads the rows under a header.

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
  outside <- gsub('"[^"]*"', "", lines)
  nchar(outside) - nchar(gsub(separator, "", outside, fixed = TRUE)) + 1
}

# Makes one field of all that follows the first `kept` of each line.
join_surplus <- function(lines, separator, kept) {
  quoted <- gregexpr('"[^"]*"', lines)
  masked <- lines
  regmatches(masked, quoted) <- lapply(regmatches(lines, quoted), function(x) strrep("x", nchar(x)))
  cut <- vapply(gregexpr(separator, masked, fixed = TRUE), `[[`, 0L, kept)
  surplus <- gsub(paste0('[[:space:]"', separator, "]+"), " ", substring(lines, cut + 1))
  paste0(substring(lines, 1, cut), trimws(surplus), recycle0 = TRUE)
}

# fread() takes off a field's quotes, but leaves those inside it doubled.
unquoted <- function(text) gsub(soft_break, "\n", gsub('""', '"', text, fixed = TRUE), fixed = TRUE)

# Every column as text. Rows may differ from the header by a separator at their end.
read_text_rows <- function(source) {
  layout <- source$layout
  lines <- decode_text(raw_lines(source), source)
  guessed <- attr(lines, "guessed")
  # Files that were joined by hand repeat their header, and its units.
  header <- if (layout$line > 0) lines[layout$line:(layout$start - 1)]
  lines <- join_broken_lines(lines[seq_along(lines) >= layout$start & !lines %in% header])
  lines <- lines[!is_blank(lines)]
  if (length(lines) == 0) stop_cyclelife("{some(source$label)} has a header, but no rows.")
  width <- max(which(nzchar(layout$headers)))
  fields <- count_fields(lines, layout$separator)
  # Every row would be made as wide as the widest, so only one field past the header is kept.
  wide <- which(fields > length(layout$headers) + 1)
  lines[wide] <- join_surplus(lines[wide], layout$separator, length(layout$headers))
  fields[wide] <- count_fields(lines[wide], layout$separator)
  # Given as text, letters that the locale lacks would come back as their codes.
  path <- tempfile()
  on.exit(unlink(path))
  numbers <- paste(seq_len(max(fields, width)), collapse = layout$separator)
  writeLines(c(numbers, lines), path, useBytes = TRUE)
  table <- try_fread(
    file = path, sep = layout$separator, colClasses = "character", na.strings = NULL,
    encoding = "UTF-8", fill = TRUE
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
    unquoted(trimws(replace(values, is.na(values), ""), whitespace = "[\\h\\v]"))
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

# The numbers are read straight from the file where that is safe, and otherwise through text.
fast_columns <- function(source, places, decimal) {
  layout <- source$layout
  cells <- intersect(column_place(layout, "cell"), places)
  sample <- source$head[seq_along(source$head) >= layout$start]
  widths <- count_fields(sample[!is_blank(sample)], layout$separator)
  if (length(unique(widths)) != 1 || widths[[1]] < max(places) || decimal == layout$separator) {
    return(NULL)
  }
  # Each NA string slows every field down. One that turns up later is read through text.
  blanks <- intersect(c("NA", "N/A"), top_rows(source$head, layout)[, places])
  table <- try_fread(
    file = source$path, skip = layout$start - 1, sep = layout$separator, dec = decimal,
    select = places,
    colClasses = if (length(cells) > 0) list(character = cells), blank.lines.skip = TRUE,
    na.strings = if (length(blanks) > 0) blanks, integer64 = "double"
  )
  sound <- !is.null(table) && length(attr(table, "problems")) == 0 && nrow(table) >= length(widths)
  # A repeated header makes text of every column.
  if (sound && !all(vapply(table, is.character, NA)) && !has_empty_row(table)) as.list(table)
}

# fread() takes a line of separators alone for a row.
has_empty_row <- function(table) {
  is_empty <- function(x) if (is.character(x)) is.na(x) | !nzchar(x) else is.na(x)
  is_full <- function(x) !is.character(x) && !anyNA(x)
  rows <- if (is.na(Position(is_full, table))) seq_len(nrow(table))
  for (column in table) rows <- rows[is_empty(column[rows])]
  length(rows) > 0
}

# The columns at `places`; a time that is a clock in every row comes as seconds, with `is_clock`.
read_columns <- function(source, places) {
  layout <- source$layout
  decimal <- source$decimal %||% "."
  time <- column_place(layout, "time_s")
  first <- top_rows(source$head, layout, 1)[, time]
  others <- if (isTRUE(parse_durations_cpp(first) >= 0)) {
    fast_columns(source, setdiff(places, time), decimal)
  }
  if (!is.null(others)) {
    seconds <- read_durations_cpp(native_path(source), layout$start - 1, layout$separator, time)
    if (length(seconds) == length(others[[1]]) && !anyNA(seconds)) {
      columns <- append(others, list(unwrap_clock(seconds)), match(time, places) - 1)
      return(structure(columns, is_clock = TRUE))
    }
  }
  fast_columns(source, places, decimal) %||%
    structure(read_text_rows(source)[places], decoded = TRUE)
}
