# Writes sheets and Parquet tables as tab-separated text, so that one reader serves every file.

written_source <- function(source, columns, scratch, header = FALSE) {
  source$path <- tempfile(tmpdir = scratch)
  columns <- lapply(columns, function(x) if (is.character(x)) gsub("[\t\r\n]+", " ", x) else x)
  data.table::fwrite(columns, source$path, sep = "\t", col.names = header, nThread = 1)
  c(source, encoding = "UTF-8", ended = TRUE, typed = TRUE)
}

# A chart and an empty sheet give a source that has only its `fault`.
sheet_sources <- function(source, scratch) {
  check_sheet_sizes(source)
  sheets <- unless_damaged(readxl::excel_sheets(source$path), source$label)
  try_sheet <- function(sheet) tryCatch(sheet_text(source$path, sheet), error = identity)
  found <- lapply(sheets, try_sheet)
  failed <- vapply(found, inherits, NA, "error")
  check_failed_sheets(source, sheets[failed], all(failed))
  Map(function(sheet, cells, failed) {
    source[c("family", "own", "sheet")] <- list(source$label, sheet, sheet)
    source$label <- paste0(source$label, ", sheet ", sheet)
    if (failed || length(cells) == 0) {
      return(c(source, fault = if (failed) "a chart" else "empty"))
    }
    if (length(cells) > read_limit("max_columns")) stop_limit(source$label, "max_columns")
    written_source(source, cells, scratch)
  }, sheets, found, failed, USE.NAMES = FALSE)
}

workbook_members <- function(path, pattern) {
  if (is_zip(path, path)) grep(pattern, utils::unzip(path, list = TRUE)$Name, value = TRUE)
}

# readxl fails on a chart as it does on damage. Only the newer format says which sheets are charts.
check_failed_sheets <- function(source, failed, all) {
  charts <- workbook_members(source$path, "^xl/(chart|dialog)sheets/[^/]*$")
  if (all || (!is.null(charts) && length(failed) > length(charts))) stop_damaged(source$label)
  if (is.null(charts) && length(failed) > 0) {
    warn_cyclelife(
      "Sheet {some(failed)} of {some(source$label)} cannot be read, and may be a chart."
    )
  }
}

# readxl fills the whole rectangle around a sheet's cells, which one far cell can make huge.
check_sheet_sizes <- function(source) {
  for (member in workbook_members(source$path, "^xl/worksheets/[^/]*$")) {
    scan_sheet(unz(source$path, member), source$label)
  }
}

scan_sheet <- function(connection, label) {
  on.exit(close(connection))
  unless_damaged(open(connection, "rb"), label)
  width <- 0
  while (length(block <- unless_damaged(readBin(connection, "raw", 2^20), label)) > 0) {
    text <- rawToChar(block[block != 0])
    found <- gregexpr('<c r="\\K[A-Z]{2,3}(?=[0-9])', text, perl = TRUE, useBytes = TRUE)
    for (letters in unique(regmatches(text, found)[[1]])) {
      width <- max(width, Reduce(function(a, b) 26 * a + b, utf8ToInt(letters) - 64))
    }
    if (width > read_limit("max_columns")) stop_limit(label, "max_columns")
    if (width == 0) next
    rows <- regmatches(text, gregexpr('<row r="\\K[0-9]+', text, perl = TRUE, useBytes = TRUE))
    check_file_size(8 * width * max(0, as.numeric(rows[[1]])), label)
  }
}

# As text, readxl gives a date or a duration as a count of days. Its top rows tell which those are.
sheet_text <- function(path, sheet) {
  read <- function(type, ...) {
    cells <- suppressWarnings(readxl::read_excel(
      path, sheet, col_names = FALSE, col_types = type, .name_repair = "minimal", progress = FALSE,
      range = readxl::cell_limits(c(1, 1), c(..., NA))
    ))
    unname(as.list(cells))
  }
  cells <- read("text", NA)
  if (length(cells) == 0) {
    return(cells)
  }
  typed <- read("list", min(length(cells[[1]]), 1000))
  for (k in seq_len(min(length(typed), length(cells)))) {
    cells[[k]] <- with_times(cells[[k]], typed[[k]])
  }
  Filter(length, cells[cumsum(vapply(cells, function(x) !all(is.na(x)), NA)) > 0])
}

# No date in a test is within this many days of a spreadsheet's epoch, and no duration beyond.
longest_duration_days <- 15000

with_times <- function(text, typed) {
  dated <- which(vapply(typed, inherits, NA, "POSIXt"))
  if (length(dated) == 0) {
    return(text)
  }
  plain <- which(vapply(typed, is.numeric, NA))
  # Numbers that follow the last date are a table beneath a dated title.
  is_title <- any(plain > max(dated))
  rows <- if (is_title) dated else setdiff(seq_along(text), plain)
  days <- suppressWarnings(as.numeric(text[rows]))
  rows <- rows[which(days >= 0)]
  days <- days[which(days >= 0)]
  # Workbooks count from 1900 or from 1904.
  last <- dated[[length(dated)]]
  epoch <- round(as.numeric(typed[[last]]) / 86400 - as.numeric(text[[last]]))
  short <- days < longest_duration_days
  text[rows[short]] <- format_duration(86400 * days[short])
  text[rows[!short]] <- format_moment(86400 * (days[!short] + epoch))
  text
}

parquet_source <- function(source, scratch) {
  if (!requireNamespace("nanoparquet", quietly = TRUE)) {
    stop_cyclelife(
      "{some(source$label)} is a Parquet file, which needs the package nanoparquet.",
      i = "Install it with {.code install.packages(\"nanoparquet\")}."
    )
  }
  read <- function(code) {
    tryCatch(code, error = function(error) {
      stop_cyclelife(
        "{some(source$label)} cannot be read as Parquet: {conditionMessage(error)}",
        i = "Write it again with snappy, gzip or zstd compression, or as CSV."
      )
    })
  }
  size <- read(nanoparquet::read_parquet_info(source$path))
  if (size$num_cols > read_limit("max_columns")) stop_limit(source$label, "max_columns")
  check_file_size(8 * as.numeric(size$num_cols) * size$num_rows, source$label)
  columns <- lapply(read(nanoparquet::read_parquet(source$path)), function(x) {
    if (inherits(x, "difftime")) format_duration(as.numeric(x, units = "secs")) else x
  })
  lists <- vapply(columns, is.list, NA)
  skip_sources(sprintf("%s, column %s", source$label, names(columns)[lists]), "not a plain column")
  written_source(source, columns[!lists], scratch, header = TRUE)
}
