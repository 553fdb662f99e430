for (area in c("trp", "htrp", "degradation", "oracle", "early", "models", "history")) {
  source(paste0("../testthat/helper-", area, ".R"), local = TRUE)
}

data_file <- function(...) {
  path <- file.path(Sys.getenv("CYCLELIFE_DATA", "../../../shared/data"), ...)
  skip_if_not(file.exists(path), paste("Set CYCLELIFE_DATA to a folder that holds", file.path(...)))
  path
}

read_tbsi <- function() read_cycles(data_file("accelerated", "tbsi_temperature.csv.xz"))

# Prints a measured figure, so that the log of a run is its record.
measured <- function(label, values) {
  cat("\n", label, ": ", toString(signif(unlist(values), 4)), "\n", sep = "")
  invisible(values)
}

read_table <- function(...) read.csv(data_file(...))

read_study <- function(name, response, terms, threshold, time = "days", cycling = NULL) {
  cells <- read_table("checkups", paste0(name, ".csv"))
  cells$y <- eval(str2lang(response), cells)
  cells <- cells[!is.na(cells$y) & !is.na(cells[[time]]), ]
  cells <- cells[order(cells$cell, cells[[time]]), ]
  list(
    cells = cells[!duplicated(data.frame(cells$cell, round(cells[[time]]))), ], time = time,
    formula = reformulate(terms, "y"), cycling = cycling, threshold = threshold
  )
}

# On two workers, each with one thread.
each_of <- function(cases, work) future.apply::future_lapply(cases, work, future.seed = TRUE)

if (future::supportsMulticore()) future::plan(future::multicore, workers = 2)
withr::defer(future::plan(future::sequential), teardown_env())

# `make validate LONG=1` runs the sizes behind the published figures; CI has time for less.
sized <- function(short, long) if (nzchar(Sys.getenv("LONG"))) long else short

backtested <- function(label, fit, threshold, ...) {
  checked <- backtest(fit, threshold, level = 0.9, ...)
  measured(
    paste(label, "(covered, missed, undecided, width)"),
    checked$summary[1, c("covered", "missed", "undecided", "relative_width")]
  )
  checked
}

read_nasa_records <- function(cells) {
  do.call(rbind, lapply(paste0("curves_", cells, ".csv.xz"), \(file) read_table("nasa", file)))
}
