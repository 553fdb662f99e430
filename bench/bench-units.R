# Forecasts of a fleet from its readings, beside the fit of ISU's cells in the same run.
source("bench/helpers.R")

fleet_cost <- function(path, units, workers, own_stresses) {
  saved <- readRDS(path)
  set.seed(1)
  if (workers > 1) future::plan(future::multisession, workers = workers)
  # Each unit has the first ten check-ups of one of ISU's cells, with a little noise of its own.
  rows <- unlist(sample(saved$rows, units, TRUE), use.names = FALSE)
  readings <- list2DF(lapply(saved$cells, `[`, rows))
  readings$cell <- rep(seq_len(units), each = 10)
  readings$capacity_rel <- readings$capacity_rel + rnorm(length(rows), sd = 0.001)
  if (own_stresses) readings$dod <- readings$dod * runif(units, 0.9, 1)[readings$cell]
  forecast <- function() suppressWarnings(predict(saved$fit, threshold = 0.7, history = readings))
  c(seconds = seconds(forecast(), 1))
}

cells <- subset(read.csv(data_file("checkups", "isu.csv")), split != "")
cells <- cells[order(cells$cell, cells$days), c(
  "cell", "days", "charge_c", "discharge_c", "dod", "capacity_rel"
)]
fit_isu <- function() {
  suppressWarnings(
    degradation_model(capacity_rel ~ log(charge_c) + log(discharge_c) + log(dod), cells, "days")
  )
}
set.seed(1)
fitting <- seconds(fit <- fit_isu(), 3)
rows <- Filter(function(x) length(x) >= 10, split(seq_len(nrow(cells)), cells$cell))
path <- tempfile(fileext = ".rds")
saveRDS(list(fit = fit, cells = cells, rows = lapply(rows, head, 10)), path)

runs <- data.frame(
  units = c(1e3, 1e4, 1e4, 1e4, 1e5), workers = c(1, 1, 2, 1, 1),
  own_stresses = c(FALSE, FALSE, FALSE, TRUE, FALSE)
)
found <- do.call(rbind, lapply(seq_len(nrow(runs)), function(k) {
  do.call(in_new_process, c(list(fleet_cost, path), runs[k, ]))
}))
table <- data.frame(
  Units = short(runs$units), Stresses = ifelse(runs$own_stresses, "each its own", "ISU's"),
  `Run on` = ifelse(runs$workers > 1, "two workers", "two threads"),
  Time = paste(short(found[, "seconds"]), "s"),
  `ms a unit` = short(1000 * found[, "seconds"] / runs$units),
  `Over ISU's fit` = short(found[, "seconds"] / fitting),
  `Peak MB` = short(found[, "peak_mb"]), check.names = FALSE
)
show(paste("Lives from ten readings each; ISU's fit takes", short(fitting), "s"), table)
record("units", table)
