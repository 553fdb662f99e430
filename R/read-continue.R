# Joins the records of a cell's files and sheets into one log.

# Parts that state the same things in the same way can be checked as one.
record_kin <- function(part) {
  columns <- intersect(c("cycle", "time_s", "current_a", counter_columns), names(part$table))
  paste(c(part$layout$format$name, columns, part$open, part$factors), collapse = " ")
}

# A table from all of a cell's parts. `finish` makes one from a log.
finish_records <- function(parts, options, finish) {
  parts <- in_date_order(parts, options)
  runs <- unname(split(parts, data.table::rleid(vapply(parts, record_kin, ""))))
  finished <- lapply(runs, function(run) {
    replace(run[[1]], "table", list(finish(check_log(join_records(run), options))))
  })
  with_cell(continue_tables(finished)$table, parts[[1]]$name)
}

# Gives each part the moments at which it `began` and `ended`, if all have dates, and sorts by them.
in_date_order <- function(parts, options) {
  stamps <- unlist(lapply(parts, `[[`, "stamps"))
  if (length(parts) == 1 || length(stamps) < 2 * length(parts)) {
    return(parts)
  }
  moments <- file_moments(stamps, parts[[1]]$name, options$dates)
  if (is.null(moments) || anyNA(moments)) {
    return(parts)
  }
  for (k in seq_along(parts)) parts[[k]][c("began", "ended")] <- as.list(moments[, k])
  order <- order(moments[1, ])
  labels <- fields_of(parts, "label")[order]
  if (is.unsorted(order)) {
    inform_cyclelife(
      "Cell {some(parts[[1]]$name)} is read in the order of its dates: {some(labels)}."
    )
  }
  # Clocks are put back by an hour each autumn.
  overlap <- which(moments[1, order][-1] < moments[2, order][-length(order)] - 3600)[1]
  if (!is.na(overlap)) {
    warn_cyclelife(
      "{some(labels[overlap + 0:1])} overlap in time, but are read as one test of one cell.",
      i = "If they are two cells, name them apart. If one repeats the other, leave it out."
    )
  }
  parts[order]
}

# A column for each file. A day and a month in the wrong places make a file last for months.
file_moments <- function(stamps, name, order) {
  readings <- lapply(date_readings(stamps, order), matrix, 2)
  lasting <- vapply(readings, function(x) sum(abs(x[2, ] - x[1, ])), 0)
  readings <- readings[lasting <= min(lasting, Inf)]
  is_american <- all(grepl("[AP]M", stamps))
  if (length(readings) < 2 || is_american) {
    return(readings[1][[1]])
  }
  warn_cyclelife(
    "The files of cell {some(name)} have dates such as {some(stamps[[1]])}, with the day first or
     the month first. The time between the files is left out.",
    i = "Say which, with {.code dates = \"dmy\"} or {.code dates = \"mdy\"}."
  )
  NULL
}

# The first part with the rows of all. `joints` has the `row` at which each part starts, and the
# seconds `since` the first began, if its time started again and the dates tell.
join_records <- function(parts) {
  tables <- lapply(parts, `[[`, "table")
  since <- rep(NA_real_, length(parts))
  for (k in seq_along(parts)[-1]) {
    before <- replace(parts[[k - 1]], "table", tables[k - 1])
    goes_on <- continues(before, parts[[k]])
    times <- c(column_ends(before$table, "time_s"), column_ends(tables[[k]], "time_s"))
    starts_again <- !isTRUE(times[[3]] >= times[[2]])
    if (starts_again) since[[k]] <- c(parts[[k]]$began - parts[[1]]$began, NA)[[1]]
    if (!goes_on && "cycle" %in% names(tables[[k]])) {
      last <- max(before$table$cycle, -Inf, na.rm = TRUE)
      tables[[k]]$cycle <- cycles_from(last, tables[[k]]$cycle, parts[[k]]$label, parts[[k]]$name)
    }
  }
  log <- parts[[1]]
  log$table <- bind_tables(tables)
  log$layouts <- stats::setNames(lapply(parts, `[[`, "layout"), fields_of(parts, "label"))
  rows <- vapply(tables, nrow, 0)
  log$joints <- data.frame(row = cumsum(rows) - rows + 1, since)
  if (length(parts) > 1) log$stamps <- NULL
  log
}

# Puts the time for which the cell was stored between its files into the clock.
with_storage <- function(log) {
  joints <- log$joints
  stored <- joints$since - (log$time[joints$row] - log$time[[1]])
  if (!any(stored > 0, na.rm = TRUE) || !log$timed) {
    return(log)
  }
  stored <- cummax(replace(stored, is.na(stored), 0))
  log$time <- log$time + rep(stored, diff(c(joints$row, length(log$time) + 1)))
  cut_log(log)
}
