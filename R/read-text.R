# From a file's bytes to a table of text, and from text to numbers.

read_lines <- function(path, encoding) {
  check_string(path)
  if (!file.exists(path) || dir.exists(path)) stop_cyclelife("There is no file {some(path)}.")
  text <- decode_text(read_bytes(path), encoding, path)
  text <- gsub("\r", "\n", gsub("\r\n", "\n", text, fixed = TRUE), fixed = TRUE)
  strsplit(text, "\n", fixed = TRUE)[[1]]
}

# gzfile() reads plain, gzip, bzip2 and xz files alike, whatever they are called.
read_bytes <- function(path) {
  damaged <- function(condition) {
    stop_cyclelife("{some(path)} cannot be read, or is damaged.", i = "Copy or export it again.")
  }
  connection <- tryCatch(gzfile(path, "rb"), warning = identity, error = identity)
  if (inherits(connection, "condition")) damaged()
  on.exit(close(connection))
  chunks <- list(raw())
  repeat {
    chunk <- tryCatch(readBin(connection, "raw", 2^22), warning = identity, error = identity)
    if (inherits(chunk, "condition")) damaged()
    if (length(chunk) == 0) break
    chunks[[length(chunks) + 1]] <- chunk
    if (length(chunks) > 2^8) stop_cyclelife("{some(path)} holds more than 1 GB of text.")
  }
  bytes <- unlist(chunks)
  if (cut_short(path, length(bytes))) damaged()
  bytes
}

# R reads a cut gzip file without complaint, but a whole one ends with the size of its last part.
cut_short <- function(path, size) {
  if (!identical(readBin(path, "raw", 2), as.raw(c(0x1f, 0x8b)))) {
    return(FALSE)
  }
  ending <- utils::tail(readBin(path, "raw", file.size(path)), 4)
  sum(as.integer(ending) * 256^(seq_along(ending) - 1)) > size
}

decode_text <- function(bytes, encoding, path) {
  if (!is.null(encoding)) check_string(encoding)
  marked <- unicode_encoding(utils::head(bytes, 4))
  text <- tryCatch(
    iconv(list(bytes), marked %||% encoding %||% "UTF-8", "UTF-8"),
    error = function(error) NULL
  )
  if (is.null(text)) {
    stop_cyclelife(
      "{some(path)} is not text in {encoding %||% 'a known encoding'}.",
      i = "Save or export it as CSV."
    )
  }
  if (is.na(text) || !validUTF8(text)) {
    stop_cyclelife(
      "{some(path)} is not in {encoding %||% 'UTF-8'}.",
      i = "Give its code page, such as {.code encoding = \"CP1252\"} for Western European Windows."
    )
  }
  sub("^\ufeff", "", text)
}

# A byte-order mark, or the zero bytes that UTF-16 puts beside Latin letters.
unicode_encoding <- function(start) {
  code <- paste(start, collapse = "")
  patterns <- c(
    `UTF-8` = "^efbbbf", `UTF-32LE` = "^fffe0000", `UTF-32BE` = "^0000feff",
    `UTF-16LE` = "^(fffe|..00..00)", `UTF-16BE` = "^(feff|00..00..)"
  )
  Find(function(encoding) grepl(patterns[[encoding]], code), names(patterns))
}

# All columns as text. `is_header` says whether a line's fields are the header.
read_delimited <- function(lines, is_header, path) {
  lines <- lines[grepl("[^[:space:],;|\"\032]", lines)]
  header <- find_header(utils::head(lines, 100), is_header, path)
  lines <- lines[header$line:length(lines)]
  if (length(lines) < 2) stop_cyclelife("{some(path)} has a header, but no rows.")
  problems <- character()
  table <- withCallingHandlers(
    data.table::fread(
      text = lines, sep = header$separator, header = FALSE, colClasses = "character",
      na.strings = NULL, encoding = "UTF-8", data.table = FALSE, showProgress = FALSE,
      nThread = thread_count()
    ),
    warning = function(warning) {
      problems <<- c(problems, conditionMessage(warning))
      invokeRestart("muffleWarning")
    }
  )
  if (length(problems) > 0 || !is_header(unlist(table[1, ]))) {
    stop_ragged(lines, header$separator, path)
  }
  table[] <- lapply(table, function(x) gsub('""', '"', trimws(x, whitespace = "[\\h\\v]")))
  table <- table[vapply(table, function(x) any(nzchar(x)), logical(1))]
  stats::setNames(take_rows(table, seq_len(nrow(table))[-1]), unlist(table[1, ]))
}

find_header <- function(lines, is_header, path) {
  for (line in seq_along(lines)) {
    for (separator in c(",", ";", "\t", "|")) {
      fields <- strsplit(lines[[line]], separator, fixed = TRUE)[[1]]
      if (length(fields) > 1 && is_header(fields)) {
        return(list(line = line, separator = separator))
      }
    }
  }
  if (length(lines) == 0) stop_cyclelife("{some(path)} is empty.")
  stop_cyclelife(
    "{some(path)} has no header with a column of cycle numbers.",
    i = "It starts with {some(strtrim(lines[[1]], 80))}.",
    i = "Name that column, as in {.code columns = c(cycle = \"N\")}."
  )
}

stop_ragged <- function(lines, separator, path) {
  unquoted <- gsub('"[^"]*"', "", lines)
  fields <- nchar(unquoted) - nchar(gsub(separator, "", unquoted, fixed = TRUE)) + 1
  row <- which(fields != fields[[1]] | grepl('"', unquoted, fixed = TRUE))[1]
  stop_cyclelife(
    "{some(path)} has rows that do not match its header of {fields[[1]]} columns.",
    x = if (!is.na(row)) "Data row {row - 1} is {some(strtrim(lines[[row]], 80))}.",
    i = "Look for a cut-off row, a stray quote, or a note below the table."
  )
}

# Columns of numbers become numeric. Those named in `numbers` must, and those in `labels` never do.
convert_columns <- function(table, numbers, labels, decimal, path) {
  blanks <- c("", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "NULL", "null")
  values <- setdiff(names(table), labels)
  table[values] <- lapply(table[values], function(x) replace(x, x %in% blanks, NA))
  for (column in intersect(labels, names(table))) table[[column]][table[[column]] == ""] <- NA
  decimal <- check_choice(decimal %||% decimal_mark(table[values], path), c(".", ","), "decimal")
  for (column in values) {
    parsed <- parse_numbers(table[[column]], decimal)
    rows <- which(is.na(parsed) & !is.na(table[[column]]))
    if (length(rows) > 0 && column %in% numbers) {
      stop_cyclelife(
        "Column {some(column)} of {some(path)} must hold numbers, but data row {rows[[1]]} holds
         {some(table[[column]][rows[[1]]])}.",
        i = "Correct the value, or leave it empty."
      )
    }
    # Leading zeros mark a code, such as a batch or a channel.
    code <- !column %in% numbers && any(grepl("^0[0-9]+$", table[[column]]))
    if (length(rows) == 0 && !code) table[[column]] <- parsed
  }
  table
}

parse_numbers <- function(text, decimal) {
  text <- chartr("\u2212", "-", text)
  thousands <- paste0("[", setdiff(c(".", ","), decimal), " '\u00a0\u202f]")
  grouped <- grepl(paste0("^[-+]?[1-9][0-9]{0,2}(", thousands, "[0-9]{3})+([.,][0-9]*)?$"), text)
  text[grouped] <- gsub(thousands, "", text[grouped])
  pattern <- paste0("^[-+]?([0-9]+[", decimal, "]?[0-9]*|[", decimal, "][0-9]+)([eE][-+]?[0-9]+)?$")
  as.numeric(ifelse(grepl(pattern, text), chartr(",", ".", text), NA))
}

# The mark under which more values are numbers. "1.234" is one under both, and a point wins.
decimal_mark <- function(table, path) {
  text <- unique(unlist(lapply(table, function(x) unique(x[grepl("[.,]", x)]))))
  point <- !is.na(parse_numbers(text, "."))
  comma <- !is.na(parse_numbers(text, ","))
  unclear <- point & comma & grepl(",", text, fixed = TRUE)
  if (any(unclear) && all(point == comma)) {
    stop_cyclelife(
      "In {some(path)}, the comma in {some(text[unclear][[1]])} may mark decimals or thousands.",
      i = "Say which is the decimal mark, with {.code decimal = \",\"} or {.code decimal = \".\"}."
    )
  }
  if (sum(comma) > sum(point)) "," else "."
}
