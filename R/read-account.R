# The account of a reading: what was understood, gathered while the files are read.

# Adds rows to one `part` of the account.
understood <- function(part, ...) {
  rlang::signal("", "cyclelife_understood", part = part, rows = list(...))
}

note_file <- function(source, rows) {
  layout <- source$layout
  understood(
    "files", file = source$label, format = layout$format$name, holds = layout$holds, rows = rows,
    header_line = layout$line
  )
}

# `found` has the factors that did not come from the header.
note_columns <- function(file, headers, columns, found = numeric()) {
  found <- unname(found[columns$name])
  factor <- ifelse(is.na(columns$factor), 1, columns$factor) * ifelse(is.na(found), 1, found)
  unit <- as.character(Map(unit_name, columns$name, factor))
  source <- ifelse(is.na(found), ifelse(is.na(columns$factor), "default", "header"), "checks")
  understood(
    "columns", file = file, column = columns$name, header = headers[columns$place], unit = unit,
    unit_from = ifelse(nzchar(unit), source, "")
  )
}

unit_name <- function(column, factor) {
  units <- c(numeric(), units_of(column))
  if (length(units) == 0 || (column == "capacity_rel" && factor == 1)) {
    return("")
  }
  key <- names(units)[which(abs(units / factor - 1) < 1e-9)[1]]
  if (is.na(key)) {
    return(paste("times", format_number(factor)))
  }
  if (grepl("_(s|rel)$|days", column)) key else chartr("avwc", "AVWC", key)
}

# `compared` has each cycle's amount by the counter and by the current, or is NULL.
note_cell <- function(log, compared) {
  judged <- which(compared$judged & compared$current > 0)
  differences <- (compared$counter / compared$current - 1)[judged]
  total <- function(x) if (is.null(x)) NA_real_ else sum(x)
  understood(
    "cells", cell = log$name, cycles = log$facts$cycles,
    time = if (log$timed) log$facts$time %||% "runs on" else "absent",
    current = if (isTRUE(log$derived)) "from the counters" else log$facts$current,
    counter = log$facts$counter, counter_column = log$capacity_from %||% NA_character_,
    counter_ah = total(compared$counter), current_ah = total(compared$current),
    worst_cycle = c(differences[which.max(abs(differences))], NA_real_)[[1]]
  )
}

# A folder of like files would otherwise repeat each remark for every one of them.
most_alike <- 3

# Runs `code`, and gives its table the account as the attribute `reading`.
with_account <- function(code) {
  entries <- list()
  keys <- character()
  held <- list()
  add <- function(part, rows) entries[[part]][[length(entries[[part]]) + 1]] <<- rows
  remark <- function(condition) {
    is_warning <- inherits(condition, "warning")
    text <- gsub("\\s+", " ", cli::ansi_strip(conditionMessage(condition)))
    add("remarks", list(level = if (is_warning) "warning" else "message", text = text))
    key <- gsub('"(\\\\.|[^"])*"|[-+0-9.,e]+|s\\b', "", text)
    keys <<- c(keys, key)
    if (sum(keys == key) <= most_alike) {
      return()
    }
    held[[length(held) + 1]] <<- condition
    invokeRestart(if (is_warning) "muffleWarning" else "muffleMessage")
  }
  table <- withCallingHandlers(
    code, cyclelife_understood = function(entry) add(entry$part, entry$rows),
    cyclelife_warning = remark, cyclelife_message = remark
  )
  tell_held(held)
  attr(table, "reading") <- new_reading(entries)
  table
}

tell_held <- function(held) {
  warnings <- Filter(function(condition) inherits(condition, "warning"), held)
  if (length(warnings) > 0) {
    warn_cyclelife(
      "{.fn how_read} has {counted(length(warnings), 'more warning')} like those above.",
      class = grep("^cyclelife_", Reduce(intersect, lapply(warnings, class)), value = TRUE)
    )
  }
  messages <- length(held) - length(warnings)
  if (messages > 0) {
    inform_cyclelife("{.fn how_read} has {counted(messages, 'more message')} like those above.")
  }
}

new_reading <- function(entries) {
  parts <- c("files", "columns", "cells", "skipped", "remarks")
  tables <- lapply(stats::setNames(nm = parts), function(part) {
    data.table::setDF(unique(data.table::rbindlist(entries[[part]] %||% list())))
  })
  naming <- data.table::rbindlist(entries$naming)
  tables$files$cells_from <- naming$named_by[match(tables$files$file, naming$file)]
  structure(tables, class = "cyclelife_reading")
}

#' Say how files were read
#'
#' The result of [read_cycles()] or [read_records()] carries an account of what was understood.
#'
#' @param x For `how_read()`, a data frame from either reader. For `print()`, its account.
#' @param ... Must be empty.
#' @return A list of data frames, which prints as a summary.
#'
#' | Table | A row for each | Columns |
#' |---|---|---|
#' | `files` | file or sheet read | `format`, what it `holds`, `rows`, `header_line`, `cells_from` |
#' | `columns` | column used | its `header`, its `unit`, and `unit_from` header, checks or default |
#' | `cells` | cell with records | how its `cycles`, `time`, `current` and `counter` were read |
#' | `skipped` | file, sheet or line left out | the `reason` |
#' | `remarks` | warning or message | `level`, `text` |
#'
#' `cells` also compares the whole discharge by the counter, `counter_ah`, with that by current
#' times time, `current_ah`. `worst_cycle` is their largest relative difference in one cycle. A log
#' with no discharge is compared on its charge.
#' @examples
#' path <- tempfile(fileext = ".csv")
#' write.csv(simulated_drive$slow, path, row.names = FALSE)
#' how_read(read_records(c(A1 = path)))
#' @export
how_read <- function(x) {
  attr(x, "reading", exact = TRUE) %||% stop_cyclelife(
    "{.arg x} carries no account of its reading.",
    i = "Give the table as {.fn read_cycles} or {.fn read_records} returned it."
  )
}

#' @rdname how_read
#' @export
print.cyclelife_reading <- function(x, ...) {
  rlang::check_dots_empty()
  layouts <- vapply(x$files$file, function(file) {
    paste(unlist(x$columns[x$columns$file == file, -1]), collapse = " ")
  }, "")
  kinds <- split(x$files, in_order(paste(x$files$format, x$files$holds, layouts)))
  for (files in utils::head(kinds, 3)) print_layout(files, x$columns)
  if (length(kinds) > 3) say("... and ", counted(length(kinds) - 3, "more layout"), ".")
  if (nrow(x$cells) > 0) print_checks(x$cells)
  print_items("Skipped:", sprintf("%s: %s", x$skipped$file, x$skipped$reason))
  print_items("Warnings:", x$remarks$text[x$remarks$level == "warning"])
  messages <- x$remarks$text[x$remarks$level == "message"]
  print_items("Messages:", messages[!startsWith(c(character(), messages), "Skipped, as")])
  invisible(x)
}

print_layout <- function(files, columns) {
  format <- sub("^table$", "A plain table", files$format[[1]])
  say(format, ", with ", counted(sum(files$rows), "row"), " of ", files$holds[[1]], ".")
  say("From: ", some(last_part(files$file), 3), ".", exdent = 2)
  say("Cells: named by the ", toString(unique(files$cells_from)), ".")
  used <- columns[columns$file == files$file[[1]], -1]
  print(utils::head(used, 16), row.names = FALSE, right = FALSE)
  cat("\n")
}

print_checks <- function(cells) {
  for (title in c("Cycles", "Time", "Current", "Counter")) {
    found <- table(in_order(gsub(" [0-9,]+ times?$", "", cells[[tolower(title)]])))
    counts <- if (length(found) > 1) paste0(" (", vapply(found, counted, "", "cell"), ")")
    say(title, ": ", paste0(names(found), counts, collapse = "; "), ".", exdent = 2)
  }
  worst <- which.max(abs(cells$worst_cycle))
  if (length(worst) == 0) {
    return(say("Counter and current cannot be compared."))
  }
  total <- function(x) format_number(sum(x, na.rm = TRUE), 5)
  share <- format_percent(round(abs(cells$worst_cycle[[worst]]), 5), 2)
  say(
    "The counter has ", total(cells$counter_ah), " Ah, and current times time ",
    total(cells$current_ah), " Ah. In one cycle they differ by at most ", share,
    if (nrow(cells) > 1) paste0(" (cell ", cells$cell[[worst]], ")"), "."
  )
}

print_items <- function(title, items, most = 6) {
  if (length(items) == 0) {
    return(invisible())
  }
  say(title)
  say_item(utils::head(items, most))
  if (length(items) > most) say("... and ", length(items) - most, " more.")
}
