# The limits on a file, and the refusals that every kind of file shares.

read_limit <- function(name) {
  defaults <- c(max_file_gb = 4, max_line_kb = 1024, max_columns = 5000, max_compression = 5000)
  option <- paste0("cyclelife.", name)
  check_positive(getOption(option, defaults[[name]]), option)
}

stop_limit <- function(label, name) {
  fault <- c(
    max_file_gb = "holds too many gigabytes", max_line_kb = "has a line of too many kilobytes",
    max_columns = "has too many columns", max_compression = "unpacks to too many times its size"
  )[[name]]
  stop_cyclelife(
    "{some(label)} {fault}.",
    i = "The limit is {read_limit(name)}; the option {.code cyclelife.{name}} raises it."
  )
}

check_file_size <- function(bytes, label) {
  if (bytes > read_limit("max_file_gb") * 2^30) stop_limit(label, "max_file_gb")
}

# Up to this size, a file is unpacked in a moment however well it was packed.
harmless_bytes <- 2^24

check_compression <- function(bytes, packed, label) {
  if (bytes > max(harmless_bytes, packed * read_limit("max_compression"))) {
    stop_limit(label, "max_compression")
  }
}

# A compressed file does not state its size, and unpacking gigabytes only to refuse them takes long.
# So its first hundredth is unpacked, against a hundredth of the limit.
check_projected_size <- function(source, scratch) {
  packed <- file.size(source$path)
  count <- min(max(packed %/% 100, 128), 2^20)
  if (packed < 20 * count) {
    return(invisible())
  }
  writeBin(readBin(source$path, "raw", count), start <- tempfile(tmpdir = scratch))
  connection <- gzfile(start, "rb")
  on.exit(close(connection))
  next_size <- function() {
    tryCatch(length(suppressWarnings(readBin(connection, "raw", 2^20))), error = function(error) 0)
  }
  bytes <- 0
  while ((size <- next_size()) > 0) {
    bytes <- bytes + size
    check_file_size(bytes * packed / count, source$label)
    check_compression(bytes, count, source$label)
  }
}

stop_damaged <- function(label) {
  stop_cyclelife("{some(label)} cannot be read, or is damaged.", i = "Copy or export it again.")
}

unless_damaged <- function(code, label) {
  result <- tryCatch(code, warning = identity, error = identity)
  if (inherits(result, "condition")) stop_damaged(label)
  result
}

binary_exports <- c(
  res = "Arbin's software as xlsx or CSV", nda = "Neware's BTSDA as CSV or xlsx",
  ndax = "Neware's BTSDA as CSV or xlsx", mpr = "EC-Lab or BT-Lab as text (.mpt)",
  cex = "Landt's software as CSV or xlsx", ccs = "Landt's software as CSV or xlsx",
  mat = "MATLAB as CSV", ods = "the spreadsheet as xlsx or CSV",
  xlsb = "the spreadsheet as xlsx or CSV"
)

stop_binary <- function(label) {
  export <- binary_exports[file_extension(label)]
  if (is.na(export)) {
    export <- "the cycler's software: Arbin .res as xlsx or CSV, Neware .nda or .ndax as CSV,
               BioLogic .mpr as .mpt, and Maccor, Basytec or any other as text"
  }
  stop_cyclelife(
    "{some(label)} is a binary file, or is damaged.", i = paste0("Export it from ", export, "."),
    class = c("cyclelife_binary", "cyclelife_no_data")
  )
}
