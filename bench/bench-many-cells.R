# How degradation_model() grows with the cells, beside nlme's fit of the true power law.
# CELLS gives other numbers of cells, as in CELLS=100000.
source("bench/helpers.R")

given <- as.numeric(strsplit(Sys.getenv("CELLS"), ",")[[1]])
sizes <- data.frame(Cells = if (length(given) > 0) given else c(100, 1000, 1e4), Conditions = 4)

simulated <- function(size) {
  source("tests/testthat/helper-degradation.R")
  set.seed(1)
  storage_test(rep_len(seq(35, 55, length.out = size$Conditions), size$Cells), 0:6 * 100)
}

ours <- function(size, simulated) {
  cells <- simulated(size)
  time <- system.time(fit <- degradation_model(by_storage, cells, "days", threads = 1))
  c(seconds = sum(time[1:2]), gradients = fit$sampling$gradients,
    mixed = !"convergence" %in% names(fit$warnings))
}

# It starts at the truth.
peer <- function(size) {
  cells <- transform(simulated(size), x = inverse_kt(temperature_c) - inverse_kt(45))
  time <- system.time(nlme::nlme(
    capacity ~ start - 0.2 * (days / exp(life))^power, cells,
    fixed = list(start ~ 1, life ~ x, power ~ 1), random = life ~ 1 | cell,
    start = c(1, log(storage_life(45)), 0.4, 0.5)
  ))
  sum(time[1:2])
}

table <- do.call(rbind, lapply(split(sizes, seq_len(nrow(sizes))), function(size) {
  found <- in_new_process(ours, size, simulated)
  data.frame(
    lapply(size, short), Time = paste(short(found[["seconds"]]), "s"),
    `Times nlme's` = short(found[["seconds"]] / peer(size)),
    Gradients = short(found[["gradients"]]),
    `Microseconds a cell and gradient` = short(
      1e6 * found[["seconds"]] / found[["gradients"]] / size$Cells
    ),
    Memory = paste(short(found[["peak_mb"]]), "MB"), Mixed = if (found[["mixed"]]) "yes" else "no",
    check.names = FALSE
  )
}))
show("Seven check-ups a cell", table)
record("degradation", table)
