source("../../tools/results.R", local = TRUE)
results_file <- normalizePath("../../vignettes/results.csv")
recording <- nzchar(Sys.getenv("RECORD"))

# With RECORD=1, `rows` replace those of the `item` in the table of results.
keep_results <- function(item, rows) {
  if (recording) write_results(results_file, cbind(item, rows), "item")
  invisible(rows)
}

# Prints the named `values`. With RECORD=1, they also replace their case's rows in the table.
recorded <- function(item, case, values, model = "") {
  rows <- cbind(item, result_rows(case, model, values))
  if (recording) write_results(results_file, rows, c("item", "case", "model"))
  label <- toString(setdiff(c(item, case, model), ""))
  measured(paste0(label, " (", toString(rows$measure), ")"), values)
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

# Thousands of simulated tests need not each be diagnosed for a warning that nobody reads.
local_undiagnosed <- function(frame = parent.frame()) local_form("warn_rejected", NULL, frame)
