# One small fit of each class of life model.
life_fits <- function(data = simulated_test) {
  formula <- capacity_ah / nominal_ah ~ discharge_c
  list(
    trp = trp(capacity_ah / nominal_ah ~ 1, data, "power", "weibull", group = 10, burn_in = 70),
    atrp = atrp(formula, data, group = 10, burn_in = 70),
    htrp = htrp(formula, data, burn_in = 70),
    lrwtse = lrwtse(formula, data, group = 10, burn_in = 70),
    fade_curve = fade_curve(formula, data, "quadratic", group = 10, burn_in = 70)
  )
}
