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

# Like strwrap(), but a number keeps its percent sign on its line.
wrap_text <- function(text, ...) gsub("_~%", " %", strwrap(gsub(" %", "_~%", text), ...))

say <- function(..., indent = 0, exdent = indent) {
  width <- min(getOption("width"), 100)
  writeLines(wrap_text(paste0(...), width, indent = indent, exdent = exdent))
}

say_title <- function(title, formula) writeLines(c(title, paste0("  ", deparse1(formula))))

say_item <- function(text) for (item in text) say("- ", item, exdent = 2)

# Numbers of one size share their decimal places, so that they line up.
format_column <- function(x, digits) {
  sizes <- abs(x[is.finite(x) & x != 0])
  alike <- length(sizes) > 0 && max(sizes) < 10 * min(sizes)
  if (alike) format(x, digits = digits, scientific = 3) else format_number(x, digits)
}

# A table's columns as text. Names of cells, dates and durations may be doubles too, and must not
# be rounded by `format_numbers`.
table_text <- function(table, format_numbers) {
  Map(function(x, name) {
    if (!is.double(x)) {
      return(x)
    }
    if (is.object(x)) format(x) else if (name == "cell") exact_labels(x) else format_numbers(x)
  }, table, names(table))
}

show_table <- function(table, title = NULL, digits = 4, most = 12) {
  if (!is.null(title)) {
    cat("\n")
    say(title)
  }
  shown <- as.data.frame(table)[seq_len(min(nrow(table), most)), , drop = FALSE]
  shown[] <- table_text(shown, function(x) format_column(x, digits))
  print(shown, row.names = FALSE, width = max(getOption("width"), 100))
  if (nrow(table) > most) say("... and ", counted(nrow(table) - most, "more row"), ".")
}

# A table that summarises a fit, and prints as that fit and its figures.
new_overview <- function(table, fit) {
  structure(table, class = c("cyclelife_overview", "data.frame"), fit = fit)
}

#' @export
print.cyclelife_overview <- function(x, ...) {
  fit <- attr(x, "fit")
  if (is.null(fit)) {
    return(NextMethod())
  }
  print(fit)
  show_table(glance(fit), "In all, beside the naive forecast:", 3)
  invisible(x)
}
