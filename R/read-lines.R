# A text's lines, and the mending of those that are no rows as they stand.

separators <- c("\t", ";", ",", "|")

# Stands for a line break inside a quoted field, so that a row is one line.
soft_break <- "\037"

is_blank <- function(lines) !grepl("[^[:space:],;|\"\032]", lines)

is_numeral <- function(text) grepl("^[-+]?[.,0-9]*[0-9]([eE][-+]?[0-9]+)?$", text)

split_fields <- function(line, separator) {
  fields <- suppressWarnings(scan(
    text = line, what = "", sep = separator, quote = '"', na.strings = NULL, quiet = TRUE,
    blank.lines.skip = FALSE
  ))
  trimws(fields, whitespace = "[\\h\\v]")
}

connection_lines <- function(connection) {
  on.exit(close(connection))
  readLines(connection, warn = FALSE)
}

raw_lines <- function(source) connection_lines(file(source$path, "rb", raw = TRUE))

# The whole lines among the first `bytes`.
read_head <- function(source, bytes) {
  lines <- connection_lines(rawConnection(readBin(source$path, "raw", bytes)))
  decode_text(if (file.size(source$path) > bytes) lines[-length(lines)] else lines, source)
}

# Text that is not UTF-8 is taken as Western European Windows, unless the user has said otherwise.
decode_text <- function(text, source) {
  encoding <- source$encoding %||% if (all(validUTF8(text))) "UTF-8" else "CP1252"
  decoded <- tryCatch(iconv(text, encoding, "UTF-8", "?"), error = function(error) {
    stop_cyclelife("{.arg encoding} is not known: {some(encoding)}.", i = "See {.fn iconvlist}.")
  })
  structure(sub("^\ufeff", "", decoded), guessed = is.null(source$encoding) && encoding != "UTF-8")
}

# Points the source to a copy whose lines have been through `change`, which must work on bytes.
rewrite_lines <- function(source, scratch, change) {
  lines <- raw_lines(source)
  lines[1] <- sub("^\\xef\\xbb\\xbf", "", lines[1], perl = TRUE, useBytes = TRUE)
  source$path <- tempfile(tmpdir = scratch)
  writeLines(change(lines), source$path, useBytes = TRUE)
  source
}

has_bytes <- function(pattern, lines) grepl(pattern, lines, perl = TRUE, useBytes = TRUE)

swap_bytes <- function(pattern, by, lines) gsub(pattern, by, lines, perl = TRUE, useBytes = TRUE)

quoted_text <- '"((?:[^"]++|"")*+)"'

# A spreadsheet that takes a whole row for one cell saves it in quotes.
wrapped_line <- paste0("^", quoted_text, "[\t;, ]*$")

is_wrapped <- function(lines) {
  last <- utils::tail(lines[!is_blank(lines)], 20)
  length(last) > 1 && mean(has_bytes(wrapped_line, last) & has_bytes('^".*[\t;,|].*"', last)) > 0.5
}

unwrap_lines <- function(lines) {
  wrapped <- has_bytes(wrapped_line, lines)
  replace(lines, wrapped, swap_bytes('""', '"', swap_bytes(wrapped_line, "\\1", lines[wrapped])))
}

tabs_for_spaces <- function(lines) swap_bytes(" +", "\t", swap_bytes("^ +| +$", "", lines))

without_quoted_fields <- function(lines) {
  swap_bytes(paste0("(?<=^|[\t;,|]) *", quoted_text, " *(?=[\t;,|]|$)"), "", lines)
}

# A quote that is all of its field is a ditto mark.
opens_field <- function(lines) {
  has_bytes('(^|[\t;,|]) *"(?![\t;,|]|$)(?:[^"]++|"")*+$', without_quoted_fields(lines))
}

# The line on which the field closes that is open at the end of line `first`, or NA.
closing_line <- function(lines, first) {
  later <- first + seq_len(min(100, length(lines) - first))
  for (last in later[has_bytes('"', lines[later])]) {
    joined <- paste(lines[first:last], collapse = soft_break)
    if (!opens_field(joined)) {
      return(if (has_bytes('"', without_quoted_fields(joined))) NA else last)
    }
  }
  NA
}

join_broken_lines <- function(lines) {
  quoted <- which(grepl('"', lines, fixed = TRUE, useBytes = TRUE))
  joined <- logical(length(lines))
  for (first in quoted[opens_field(lines[quoted])]) {
    last <- if (!joined[[first]]) closing_line(lines, first) else NA
    if (is.na(last)) next
    lines[[first]] <- paste(lines[first:last], collapse = soft_break)
    joined[(first + 1):last] <- TRUE
  }
  lines[!joined]
}

# Whether a line below a table is a remark. A row that is cut off has numbers, or a cell's name.
is_remark <- function(line, layout) {
  fields <- split_fields(line, layout$separator)
  fields <- fields[nzchar(fields)]
  few <- length(fields) <= max(1, length(layout$headers) / 2) && !any(is_numeral(fields))
  names_cell <- isTRUE(column_place(layout, "cell") == 1) && !grepl(" ", fields[1])
  grepl("^[^-+.,0-9]", fields[1]) && (grepl("^#|:$", fields[1]) || (few && !names_cell))
}

# Takes remarks off the end of the text, and adds its last row as `tail`.
without_footer <- function(source, scratch) {
  bytes <- last_bytes(source$path, 2^14)
  lines <- decode_text(connection_lines(rawConnection(bytes)), source)
  is_whole <- file.size(source$path) == length(bytes)
  rows <- which(!is_blank(lines) & seq_along(lines) >= if (is_whole) source$layout$start else 2)
  last <- Find(function(row) !is_remark(lines[[row]], source$layout), rows, right = TRUE)
  source$tail <- lines[last]
  if (is.null(last) || last == max(rows)) {
    return(source)
  }
  footer <- lines[rows[rows > last]]
  understood("skipped", file = source$label, reason = paste("closing line", some(footer)))
  inform_cyclelife("{some(source$label)} closes with {some(strtrim(footer, 60))}, which is no row.")
  size <- file.size(source$path) - length(bytes) + which(bytes == 10)[[last]]
  copied <- 0
  source$path <- convert_bytes(source, scratch, function(block) {
    wanted <- max(size - copied, 0)
    copied <<- copied + length(block)
    if (wanted >= length(block)) block else block[seq_len(wanted)]
  })
  in_footer <- source$head %in% footer & seq_along(source$head) >= source$layout$start
  source$head <- source$head[!in_footer]
  replace(source, "ended", TRUE)
}
