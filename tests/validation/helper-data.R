helpers <- c(
  "trp", "htrp", "degradation", "oracle", "service-oracle", "early", "models", "history", "field"
)
for (area in helpers) {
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

# On two workers, each with one thread. With SERIAL=1, all runs in one process and on one thread.
each_of <- function(cases, work) future.apply::future_lapply(cases, work, future.seed = TRUE)

if (nzchar(Sys.getenv("SERIAL"))) {
  withr::local_options(cyclelife.threads = 1, .local_envir = teardown_env())
} else if (future::supportsMulticore()) {
  future::plan(future::multicore, workers = 2)
}
withr::defer(future::plan(future::sequential), teardown_env())

# `make validate LONG=1` runs the full sizes; CI has time for less.
sized <- function(short, long) if (nzchar(Sys.getenv("LONG"))) long else short

# Real cells earn warnings, which the log shows beside the figures that they qualify.
aloud <- function(code) {
  withCallingHandlers(code, cyclelife_warning = function(warning) {
    cat("\nwarning: ", sub("\n.*", "", conditionMessage(warning)), "\n", sep = "")
    invokeRestart("muffleWarning")
  })
}

# CI keeps fewer draws than the default, and changes nothing else.
fit_cycles <- function(formula, cells, ..., draws = sized(200, 1000)) {
  aloud(degradation_model(formula, cells, ..., draws = draws))
}

# Records the model's scores and the baseline's.
backtested <- function(label, fit, threshold, ...) {
  checked <- backtest(fit, threshold, level = 0.9, ...)
  measures <- c("covered", "missed", "undecided", "relative_width", "mape", "ais")
  for (row in split(checked$summary, seq_len(nrow(checked$summary)))) {
    recorded("backtest", label, c(row[measures], refits = checked$refits), row$model)
  }
  checked
}

# Of 90 % intervals, in `rows` that also have a `naive` forecast.
life_scores <- function(rows, truth) {
  c(
    score(rows, truth, 0.9)[c("mape", "picp")],
    width = median((rows$.pred_upper - rows$.pred_lower) / rows$.pred),
    naive = score(rows$naive, truth)$mape
  )
}

read_nasa_records <- function(cells) {
  do.call(rbind, lapply(paste0("curves_", cells, ".csv.xz"), \(file) read_table("nasa", file)))
}
