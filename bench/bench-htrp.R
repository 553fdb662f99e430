# htrp() against nlme on the same curve, and its growth with the number of cells.
source("bench/helpers.R")

cells <- read_cycles(data_file("accelerated", "tbsi_temperature.csv.xz"))
formula <- capacity_ah / nominal_ah ~ arrhenius(temperature_c)
ours <- seconds(htrp(formula, cells))

# The knee curve with a shape for all cells, by interpolation of its inverse.
knots <- log(cyclelife:::htrp_knots_cpp())
grid <- seq(-14, 1, by = 0.02)
hats <- vapply(1:8, function(k) approx(knots, 1:8 == k, grid, rule = 2)$y, grid)
integrals <- 0.02 * sweep(apply(hats, 2, cumsum), 2, colSums(hats[grid < log(-log(0.8)), ]))
knee_curve <- function(cycle, start, life, ...) {
  log_ages <- integrals %*% exp(vapply(list(...), `[[`, 0, 1))
  start - exp(approx(log_ages, grid, log(cycle - 0.5) - life, rule = 2)$y)
}
cells <- transform(cells, y = log(capacity_ah / nominal_ah), x = arrhenius(temperature_c) - 37)
peer <- function(rows) {
  nlme::nlme(
    y ~ knee_curve(cycle, start, life, s1, s2, s3, s4, s5, s6, s7, s8), rows,
    fixed = list(start ~ 1, life ~ x, s1 + s2 + s3 + s4 + s5 + s6 + s7 + s8 ~ 1),
    random = list(cell = nlme::pdDiag(start + life ~ 1)), correlation = nlme::corAR1(0.9),
    start = c(-0.01, 6.6, 0.18, rep(0, 8)),
    control = nlme::nlmeControl(returnObject = TRUE, maxIter = 10, apVar = FALSE)
  )
}
# On all cycles nlme takes far longer still, so it is given every tenth.
theirs <- seconds(suppressWarnings(peer(cells[cells$cycle %% 10 == 5, ])), runs = 1)
show(
  "TBSI: htrp() on every cycle, nlme on every tenth",
  data.frame(htrp_s = ours, nlme_s = theirs, ratio = theirs / ours)
)

growth <- lapply(c(125, 250, 500, 1000), function(count) {
  in_new_process(function(count) {
    source("tests/testthat/helper-htrp.R")
    set.seed(1)
    cells <- knee_test(rep_len(c(30, 40, 50, 60), count), 700)
    c(cells = count, seconds = seconds(htrp(capacity ~ arrhenius(temperature_c), cells), runs = 1))
  }, count)
})
show("htrp() on cells of 700 cycles", as.data.frame(do.call(rbind, growth)))
