# From text to numbers.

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

# Seconds from "1:02:03.5", "62:03", "2d 01:02:03" or "2.01:02:03", or from dates with a clock.
parse_clock <- function(text, decimal) {
  text <- chartr(decimal, ".", text)
  if (any(grepl("^[0-9]{4}[-/]", text))) {
    moments <- as.numeric(as.POSIXct(chartr("T/", " -", text), "UTC", "%Y-%m-%d %H:%M:%OS"))
    return(moments - moments[!is.na(moments)][1])
  }
  pattern <- "^(?:([0-9]+) ?(?:days?,?|d|[. -]) *)?(?:([0-9]+):)?([0-9]+):([0-9]+(?:[.][0-9]*)?)$"
  text <- sub("^([0-9]+:[0-9]{2}:[0-9]{2}):([0-9]{3})$", "\\1.\\2", text)
  text[!grepl(pattern, text, perl = TRUE)] <- NA
  part <- function(k) as.numeric(sub(pattern, paste0("0\\", k), text, perl = TRUE))
  86400 * part(1) + 3600 * part(2) + 60 * part(3) + part(4)
}
