# Flattens Neware's layered export.

# Neware's layered export has a header for cycles, one for steps and one for records, each indented
# by a column more. Its rows are indented alike.
indent_pattern <- function(separator, depth) {
  sprintf('^([ "%s]*[%s]){%d}', if (separator == "\t") "" else "\t", separator, depth)
}

indent_depth <- function(lines, separator) {
  grepl(indent_pattern(separator, 1), lines) + grepl(indent_pattern(separator, 2), lines)
}

is_nested <- function(lines, layout) {
  first <- which(!is_blank(lines))[1:3]
  !anyNA(first) && all(indent_depth(lines[first], layout$separator) == 0:2) &&
    all(mapply(grepl, c("cycle", "step", "vol"), header_key(lines[first])))
}

flatten_nested <- function(source, layout, scratch) {
  separator <- layout$separator
  lines <- read_lines(source)
  lines <- lines[!is_blank(lines)]
  depth <- indent_depth(lines, separator)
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
