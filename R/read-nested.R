# Flattens Neware's layered export.

# Neware's layered export has a header for cycles, one for steps and one for records, each indented
# by a column more. Its rows are indented alike.
indent_pattern <- function(separator, depth) {
  sprintf('^([ "%s]*[%s]){%d}', if (separator == "\t") "" else "\t", separator, depth)
}

indent_depth <- function(lines, separator) {
  grepl(indent_pattern(separator, 1), lines) + grepl(indent_pattern(separator, 2), lines)
}

# The line of the first of the three headers, or NA.
nested_header <- function(lines, layout) {
  places <- utils::head(which(!is_blank(lines)), 50)
  depth <- indent_depth(lines[places], layout$separator)
  keys <- header_key(lines[places])
  is_layer <- function(k, pattern) {
    c(depth == k & grepl(pattern, keys), logical(2))[k + seq_along(keys)]
  }
  found <- is_layer(0, "cycle|\u5faa\u73af") & is_layer(1, "step|\u5de5\u6b65") &
    is_layer(2, "vol|\u7535\u538b")
  places[which(found)[1]]
}

flatten_nested <- function(source, scratch) {
  separator <- source$layout$separator
  lines <- decode_text(raw_lines(source), source)
  lines <- lines[seq_along(lines) >= nested_header(source$head, source$layout) & !is_blank(lines)]
  depth <- indent_depth(lines, separator)
  latest <- function(wanted) cummax(seq_along(lines) * wanted)[depth == 2]
  cycle <- sub("^[^0-9]*([0-9]*).*", "\\1", lines[latest(depth == 0)])
  step <- latest(depth < 2)
  kind <- c("discharge", "rest", "charge", "")[match(state_signs(lines[unique(step)]), -1:1, 4)]
  rows <- sub(indent_pattern(separator, 2), "", lines[depth == 2])
  keys <- paste(cycle, step, kind[match(step, unique(step))], sep = separator)
  keys[[1]] <- paste("Cycle ID", "Step ID", "Step Type", sep = separator)
  source$path <- tempfile(tmpdir = scratch)
  writeLines(paste(keys, rows, sep = separator), source$path, useBytes = TRUE)
  source$encoding <- "UTF-8"
  source
}
