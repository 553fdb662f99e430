# From text to numbers.

# Columns of numbers become numeric. Those named in `numbers` must, and those in `labels` never do.
convert_columns <- function(table, numbers, labels, source) {
  path <- source$label
  blanks <- c("", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "NULL", "null")
  values <- setdiff(names(table), labels)
  table[values] <- lapply(table[values], function(x) replace(x, x %in% blanks, NA))
  for (column in intersect(labels, names(table))) table[[column]][table[[column]] == ""] <- NA
  decimal <- decimal_mark(table[values], source) %||% "."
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

# NULL if no value has a mark.
decimal_mark <- function(table, source) {
  if (!is.null(source$decimal) && is.null(source$typed)) {
    return(source$decimal)
  }
  text <- as.character(unique(unlist(lapply(table, function(x) unique(x[grepl("[.,]", x)])))))
  # A workbook's numbers are written with points. Only its text can have another mark.
  if (!is.null(source$typed) && any(grepl("^[-+]?[0-9]*[.][0-9]+([eE].*)?$", text))) {
    return(".")
  }
  source$decimal %||% likelier_mark(text, source)
}

# The mark under which more values are numbers. "1.234" is one under both, and a point wins. So is
# "1,234", where a comma wins only between semicolons, which are used because the comma is taken.
likelier_mark <- function(text, source) {
  point <- !is.na(parse_numbers(text, "."))
  comma <- !is.na(parse_numbers(text, ","))
  unclear <- point & comma & grepl(",", text, fixed = TRUE)
  if (!any(unclear) || any(point != comma)) {
    return(if (sum(comma) > sum(point)) "," else if (any(point)) ".")
  }
  if (source$layout$separator == ";") {
    return(",")
  }
  stop_cyclelife(
    "In {some(source$label)}, the comma in {some(text[unclear][[1]])} may mark decimals or
     thousands.",
    i = "Say which is the decimal mark, with {.code decimal = \",\"} or {.code decimal = \".\"}."
  )
}
