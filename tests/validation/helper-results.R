# A row for each of the named `measures`.
result_rows <- function(case, model, measures) {
  values <- unlist(measures)
  data.frame(case = as.character(case), model, measure = names(values), value = unname(values))
}

# With LONG=1, `rows` replace those of the `item` in the table that the vignettes read.
keep_results <- function(item, rows) {
  if (sized(TRUE, FALSE)) {
    return(invisible(rows))
  }
  path <- file.path("..", "..", "vignettes", "results.csv")
  table <- if (file.exists(path)) read.csv(path, colClasses = c(case = "character"))
  rounded <- cbind(item, replace(rows, "value", signif(rows$value, 4)))
  table <- rbind(table[table$item != item, ], rounded)
  write.csv(table[order(table$item, method = "radix"), ], path, row.names = FALSE)
  invisible(rows)
}

# The mean `value` of the rows that match, as in `result_of(rows, model = "default")`.
result_of <- function(rows, ...) {
  found <- merge(rows, data.frame(...))
  stopifnot(nrow(found) > 0)
  mean(found$value)
}

each_result <- function(cases, work) {
  cases <- if (is.data.frame(cases)) split(cases, seq_len(nrow(cases))) else cases
  found <- future.apply::future_lapply(cases, work, future.seed = TRUE, future.chunk.size = 1)
  do.call(rbind, unname(found))
}

# Until the caller returns, the package's function `name` gives `form`.
local_form <- function(name, form, frame = parent.frame()) {
  original <- utils::getFromNamespace(name, "cyclelife")
  utils::assignInNamespace(name, function(published) form, "cyclelife")
  withr::defer(utils::assignInNamespace(name, original, "cyclelife"), frame)
}
