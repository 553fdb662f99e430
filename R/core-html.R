# Pages are built from htmltools' tags, which escape all text.

#' @importFrom htmltools tags
html_table <- function(table) {
  text <- lapply(table_text(table, format_number), as.character)
  rows <- lapply(seq_len(nrow(table)), function(row) {
    tags$tr(lapply(unname(text), function(column) tags$td(column[[row]])))
  })
  tags$table(tags$thead(tags$tr(lapply(names(table), tags$th))), tags$tbody(rows))
}

# A long table is folded, and so left out in print.
html_details <- function(title, table) {
  tags$details(open = if (nrow(table) <= 40) NA, tags$summary(title), html_table(table))
}

html_figure <- function(figure, description) {
  file <- tempfile(fileext = ".png")
  on.exit(unlink(file))
  # To a graphics device, a percent sign in a path marks the page's number.
  ggplot2::ggsave(gsub("%", "%%", file), figure, width = 8.5, height = 5.5, dpi = 130)
  tags$img(src = base64enc::dataURI(file = file, mime = "image/png"), alt = description)
}

page_style <- "
body { font: 16px/1.5 system-ui, sans-serif; max-width: 56em; margin: 2em auto; padding: 0 1em; }
img { display: block; max-width: 100%; margin: 1em 0; }
table { border-collapse: collapse; margin: 1em 0; }
th, td { border-bottom: 1px solid #ccc; padding: 0.25em 0.8em; text-align: right; }
th:first-child, td:first-child { text-align: left; }
.caution { border-left: 4px solid #D55E00; background: #fdf1e8; padding: 0.5em 1em; }
.verdict { border: 3px solid; border-left-width: 14px; padding: 0 1em; margin: 1em 0; }
.verdict h2 { margin: 0.4em 0; font-size: 1.8em; }
.passed { border-color: #009E73; }
.open { border-color: #E69F00; }
.failed { border-color: #D55E00; }
.note { color: #444; font-size: 0.9em; }
@media print {
  body { font-size: 10pt; margin: 0; max-width: none; }
  img { max-height: 10cm; }
  h2, summary { break-after: avoid; }
  img, tr, .verdict, .caution { break-inside: avoid; }
}
footer { color: #555; margin-top: 3em; }
"

write_page <- function(path, title, ...) {
  head <- list(
    tags$meta(charset = "utf-8"), tags$meta(name = "viewport", content = "width=device-width"),
    tags$title(title), tags$style(htmltools::HTML(page_style))
  )
  footer <- paste0(
    "Made by cyclelife ", utils::packageVersion("cyclelife"), " on ", Sys.Date(), "."
  )
  lines <- c(
    "<!DOCTYPE html>", "<html lang=\"en\"><head>", format(htmltools::tagList(head)), "</head>",
    format(tags$body(tags$h1(title), ..., tags$footer(footer))), "</html>"
  )
  failed <- function(problem) {
    stop_cyclelife("Cannot write {some(path)}: {conditionMessage(problem)}")
  }
  tryCatch(writeLines(enc2utf8(lines), path, useBytes = TRUE), warning = failed)
  invisible(path)
}
