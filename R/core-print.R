# Printing for fits and their summaries.

format_number <- function(x, digits = 4) {
  values <- unique(as.vector(x))
  vapply(values, format, character(1), digits = digits, scientific = 3)[match(x, values)]
}

format_whole <- function(x) format(round(x), scientific = FALSE, trim = TRUE)

format_percent <- function(x, digits = 3) paste(format_number(100 * x, digits), "%")

counted <- function(count, noun) {
  paste0(format(count, big.mark = ",", scientific = FALSE), " ", noun, if (count != 1) "s")
}

say <- function(..., indent = 0, exdent = indent) {
  writeLines(strwrap(paste0(...), min(getOption("width"), 100), indent = indent, exdent = exdent))
}

say_title <- function(title, formula) writeLines(c(title, paste0("  ", deparse1(formula))))

say_item <- function(text) for (item in text) say("- ", item, exdent = 2)

show_table <- function(table, title = NULL, digits = 4, most = 12) {
  if (!is.null(title)) {
    cat("\n")
    say(title)
  }
  shown <- as.data.frame(table)[seq_len(min(nrow(table), most)), , drop = FALSE]
  shown[] <- lapply(shown, function(x) if (is.double(x)) format_number(x, digits) else x)
  print(shown, row.names = FALSE, width = max(getOption("width"), 100))
  if (nrow(table) > most) say("... and ", counted(nrow(table) - most, "more row"), ".")
}
