# From a file's bytes to plain UTF-8 or single-byte text on disk, within the limits.

# Copies a block at a time, so that a small file that unpacks to a huge one is stopped early.
# `packed` is the size that it is unpacked from.
copy_stream <- function(connection, scratch, label, convert = identity, packed = Inf) {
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
    if (open_line > 1024 * read_limit("max_line_kb")) stop_limit(label, "max_line_kb")
    check_compression(size, packed, label)
    writeBin(convert(block), out)
    # Too wide a header need not wait for gigabytes to be unpacked.
    if (size == 2^22 && is.finite(packed)) scan_text(list(path = path, label = label))
  }
  path
}

convert_bytes <- function(source, scratch, convert) {
  copy_stream(file(source$path, raw = TRUE), scratch, source$label, convert)
}

last_bytes <- function(path, count) {
  connection <- file(path, "rb", raw = TRUE)
  on.exit(close(connection))
  seek(connection, max(file.size(path) - count, 0))
  readBin(connection, "raw", count)
}

decompressed <- function(source, scratch) {
  start <- first_bytes(source$path, source$label)
  if (!grepl("^(1f8b|fd377a585a|425a683.3141)", start)) {
    return(source$path)
  }
  check_projected_size(source, scratch)
  copy <- copy_stream(gzfile(source$path), scratch, source$label, packed = file.size(source$path))
  # R reads a cut gzip file without complaint, but a whole one ends with the size of its last part.
  ending <- as.integer(last_bytes(source$path, 4))
  stated <- sum(ending * 256^(seq_along(ending) - 1))
  if (startsWith(start, "1f8b") && file.size(copy) < max(stated, 1)) stop_damaged(source$label)
  copy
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
  source$path <- decompressed(source, scratch)
  check_file_size(file.size(source$path), source$label)
  start <- first_bytes(source$path, source$label)
  wide <- wide_encoding(start)
  is_unicode <- !is.null(wide) || startsWith(start, "efbbbf")
  source$encoding <- if (is_unicode) "UTF-8" else options$encoding
  if (!is.null(wide)) {
    source$path <- convert_bytes(source, scratch, wide_converter(wide, source$label))
  }
  head <- readBin(source$path, "raw", 2^16)
  if (sum(head == 0) > 0.02 * length(head)) stop_binary(source$label)
  # R and fread() would count lines differently where a carriage return stands alone.
  returns <- which(head == 13)
  if (any(c(head, as.raw(10))[returns + 1] != 10)) {
    source$path <- convert_bytes(source, scratch, function(x) replace(x, x == 13, as.raw(10)))
  }
  if (scan_text(source)$zero) {
    source$path <- without_padding(source, scratch)
    scan_text(source)
  }
  c(source, ended = all(last_bytes(source$path, 1) %in% as.raw(c(10, 13))))
}

native_path <- function(source) enc2native(path.expand(source$path))

scan_text <- function(source) {
  found <- scan_text_cpp(
    native_path(source), file.size(source$path), 1024 * read_limit("max_line_kb"),
    read_limit("max_columns"), new_executor(label = "Scanning")
  )
  if (found$long && !found$zero) stop_limit(source$label, "max_line_kb")
  if (found$wide && !found$zero) stop_limit(source$label, "max_columns")
  found
}

# Some cyclers pad a title with zero bytes. Anywhere else, they are no text.
without_padding <- function(source, scratch) {
  first <- TRUE
  convert_bytes(source, scratch, function(block) {
    zeros <- which(block == 0)
    if (any(!first | zeros > 4096)) stop_binary(source$label)
    first <<- FALSE
    replace(block, zeros, charToRaw(" "))
  })
}

# A source of text for each of a file's sheets, or for the file.
text_sources <- function(source, options, scratch) {
  switch(source$kind,
    binary = stop_binary(source$label),
    workbook = sheet_sources(source, scratch),
    parquet = list(parquet_source(source, scratch)),
    list(plain_source(source, options, scratch))
  )
}
