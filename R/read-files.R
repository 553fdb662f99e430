# From paths to plain UTF-8 or single-byte text on disk, within the limits.

read_limit <- function(name) {
  defaults <- c(max_file_gb = 4, max_line_kb = 1024, max_columns = 5000)
  option <- paste0("cyclelife.", name)
  check_positive(getOption(option, defaults[[name]]), option)
}

stop_limit <- function(label, fault, name) {
  stop_cyclelife(
    "{some(label)} {fault}.",
    i = "The limit is {read_limit(name)}; the option {.code cyclelife.{name}} raises it."
  )
}

check_file_size <- function(bytes, label) {
  if (bytes > read_limit("max_file_gb") * 2^30) {
    stop_limit(label, "holds too many gigabytes", "max_file_gb")
  }
}

stop_damaged <- function(label) {
  stop_cyclelife("{some(label)} cannot be read, or is damaged.", i = "Copy or export it again.")
}

stop_binary <- function(label) {
  stop_cyclelife(
    "{some(label)} is a binary file, or is damaged.",
    i = "Export it from the cycler's software: Arbin .res as xlsx or CSV, Neware .nda or .ndax as
         CSV, BioLogic .mpr as .mpt, and Maccor or Basytec as text."
  )
}

unless_damaged <- function(code, label) {
  result <- tryCatch(code, warning = identity, error = identity)
  if (inherits(result, "condition")) stop_damaged(label)
  result
}

# Numbers in names sort by value, so that part 10 follows part 9.
natural_order <- function(names) {
  numbers <- gregexpr("[0-9]+", names)
  regmatches(names, numbers) <- lapply(
    regmatches(names, numbers), function(x) sprintf("%020.0f", as.numeric(x))
  )
  radix_order(names)
}

visible_files <- function(names) {
  hidden <- "(^|/)([.]|~[$]|__MACOSX|thumbs.db$|desktop.ini$)|/$"
  names <- names[!grepl(hidden, names, ignore.case = TRUE)]
  names[natural_order(names)]
}

file_stem <- function(path) {
  name <- sub("[.](gz|xz|bz2|zip)$", "", basename(path), ignore.case = TRUE)
  sub("([.]bdf)?[.][[:alnum:]]{2,4}$", "", name)
}

# A list of sources, each with its `path`, the `label` that messages use, and its cell's `name`.
list_sources <- function(path, scratch) {
  wanted <- "the paths of files or folders"
  check_that(is.character(path) && length(path) > 0 && !anyNA(path), path, wanted, "path")
  unlist(Map(function(path, name) {
    if (!file.exists(path)) stop_cyclelife("There is no file {some(path)}.")
    files <- if (dir.exists(path)) file.path(path, visible_files(list.files(path))) else path
    files <- files[!dir.exists(files)]
    if (length(files) == 0) stop_cyclelife("The folder {some(path)} has no files.")
    sources <- unlist(lapply(files, unpack_archive, scratch), recursive = FALSE)
    lapply(
      sources,
      function(x) c(x, name = if (nzchar(name)) name else file_stem(x$label), named = nzchar(name))
    )
  }, unname(path), rlang::names2(path), USE.NAMES = FALSE), recursive = FALSE)
}

first_bytes <- function(path, label, count = 8) {
  paste(unless_damaged(readBin(path, "raw", count), label), collapse = "")
}

unpack_archive <- function(path, scratch) {
  start <- first_bytes(path, path)
  source <- list(path = path, label = path, workbook = startsWith(start, "d0cf11e0"))
  if (!startsWith(start, "504b0304")) {
    return(list(source))
  }
  members <- unless_damaged(utils::unzip(path, list = TRUE), path)
  check_file_size(sum(members$Length), path)
  if (any(members$Name == "xl/workbook.xml")) {
    return(list(replace(source, "workbook", TRUE)))
  }
  if (any(grepl("[.]ndc$|^mimetype$", members$Name))) stop_binary(path)
  # Members are copied under names of ours, whatever paths they claim.
  lapply(visible_files(members$Name), function(name) {
    copy <- copy_stream(unz(path, name), scratch, path)
    if (file.size(copy) != members$Length[members$Name == name][[1]]) stop_damaged(path)
    workbook <- grepl("^(d0cf11e0|504b0304)", first_bytes(copy, path))
    if (workbook) {
      check_file_size(sum(unless_damaged(utils::unzip(copy, list = TRUE), path)$Length), path)
    }
    list(path = copy, label = file.path(path, name), workbook = workbook)
  })
}

# Copies a block at a time, so that a small file that unpacks to a huge one is stopped early.
copy_stream <- function(connection, scratch, label, convert = identity) {
  on.exit(close(connection))
  unless_damaged(open(connection, "rb"), label)
  path <- tempfile(tmpdir = scratch)
  out <- file(path, "wb")
  on.exit(close(out), add = TRUE)
  size <- 0
  open_line <- 0
  while (length(block <- unless_damaged(readBin(connection, "raw", 2^22), label)) > 0) {
    check_file_size(size <- size + length(block), label)
    line_ends <- c(grepRaw("\n", block, fixed = TRUE), grepRaw("\r", block, fixed = TRUE))
    open_line <- if (length(line_ends) > 0) 0 else open_line + length(block)
    if (open_line > 1024 * read_limit("max_line_kb")) {
      stop_limit(label, "has a line of too many kilobytes", "max_line_kb")
    }
    writeBin(convert(block), out)
  }
  path
}

# R reads a cut gzip file without complaint, but a whole one ends with the size of its last part.
check_gzip_end <- function(source, size) {
  connection <- file(source$path, "rb", raw = TRUE)
  on.exit(close(connection))
  seek(connection, max(file.size(source$path) - 4, 0))
  ending <- as.integer(readBin(connection, "raw", 4))
  if (size == 0 || sum(ending * 256^(seq_along(ending) - 1)) > size) stop_damaged(source$label)
}

# A byte-order mark, or the zero bytes that UTF-16 puts beside Latin letters.
wide_encoding <- function(start) {
  patterns <- c(
    `UTF-32LE` = "^fffe0000", `UTF-32BE` = "^0000feff",
    `UTF-16LE` = "^(fffe|([1-7].00|0[9ad]00){4})",
    `UTF-16BE` = "^(feff|(00[1-7].|000[9ad]){4})"
  )
  Find(function(encoding) grepl(patterns[[encoding]], start), names(patterns))
}

# A block may end inside a character, whose start then waits for the next.
wide_converter <- function(encoding, label) {
  waiting <- raw()
  function(block) {
    block <- c(waiting, block)
    high <- block[length(block) - (encoding == "UTF-16BE")]
    held <- if (startsWith(encoding, "UTF-16") && high %in% as.raw(0xd8:0xdb)) 2 else 0
    waiting <<- utils::tail(block, held)
    text <- tryCatch(
      iconv(list(block[seq_len(length(block) - held)]), encoding, "UTF-8"), error = \(e) NA
    )
    if (is.na(text)) stop_binary(label)
    charToRaw(text)
  }
}

# Adds `ended`, whether the text's last line has a line end, and points `path` to the text.
plain_source <- function(source, options, scratch) {
  label <- source$label
  start <- first_bytes(source$path, label)
  if (grepl("^(1f8b|fd377a585a|425a683.3141)", start)) {
    copy <- copy_stream(gzfile(source$path), scratch, label)
    if (startsWith(start, "1f8b")) check_gzip_end(source, file.size(copy))
    source$path <- copy
  }
  check_file_size(file.size(source$path), label)
  start <- first_bytes(source$path, label)
  wide <- wide_encoding(start)
  marked <- !is.null(wide) || startsWith(start, "efbbbf")
  source$encoding <- if (marked) "UTF-8" else options$encoding
  if (!is.null(wide)) {
    source$path <- copy_stream(
      file(source$path, raw = TRUE), scratch, label, wide_converter(wide, label)
    )
  }
  head <- readBin(source$path, "raw", 2^18)
  if (!any(head == 10) && any(head == 13)) {
    source$path <- copy_stream(
      file(source$path, raw = TRUE), scratch, label, \(x) replace(x, x == 13, as.raw(10))
    )
  }
  found <- scan_text_cpp(enc2native(path.expand(source$path)), 1024 * read_limit("max_line_kb"), 10)
  if (found[[2]]) source$path <- without_padding(source, head, scratch)
  if (found[[1]]) stop_limit(label, "has a line of too many kilobytes", "max_line_kb")
  c(source, ended = found[[3]] || found[[2]])
}

# Some cyclers pad a title with zero bytes. Anywhere else, they are no text.
without_padding <- function(source, head, scratch) {
  if (mean(head == 0) > 0.02) stop_binary(source$label)
  first <- TRUE
  copy_stream(file(source$path, raw = TRUE), scratch, source$label, function(block) {
    zeros <- which(block == 0)
    if (any(!first | zeros > 4096)) stop_binary(source$label)
    first <<- FALSE
    replace(block, zeros, charToRaw(" "))
  })
}

text_sources <- function(source, options, scratch) {
  if (source$workbook) {
    return(sheet_sources(source, scratch))
  }
  list(plain_source(source, options, scratch))
}

# A source of tab-separated text for each sheet that has any.
sheet_sources <- function(source, scratch) {
  sheets <- unless_damaged(readxl::excel_sheets(source$path), source$label)
  sources <- lapply(sheets, function(sheet) {
    cells <- unless_damaged(
      readxl::read_excel(
        source$path, sheet, col_names = FALSE, col_types = "text", .name_repair = "minimal",
        progress = FALSE
      ),
      source$label
    )
    if (nrow(cells) == 0) {
      return(NULL)
    }
    source$path <- tempfile(tmpdir = scratch)
    cells <- lapply(unname(as.list(cells)), function(x) gsub("[\t\r\n]+", " ", x))
    data.table::fwrite(cells, source$path, sep = "\t", col.names = FALSE, nThread = 1)
    source$label <- paste0(source$label, ", sheet ", sheet)
    c(source, sheet = sheet, encoding = "UTF-8", ended = TRUE, decimal = ".")
  })
  Filter(Negate(is.null), sources)
}
