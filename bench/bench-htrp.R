# htrp() against nlme on the same curve.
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
record_race(
  "`htrp()` on TBSI's 32 cells", paste0(with_version("nlme"), ", on every tenth cycle"), ours,
  theirs
)
