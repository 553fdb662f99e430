# The tests that the diagnoses of several models share.

pooled_chi_squared <- function(statistic, df) {
  known <- is.finite(statistic)
  if (!any(known)) {
    return(NA_real_)
  }
  stats::pchisq(sum(statistic[known]), sum(rep_len(df, length(known))[known]), lower.tail = FALSE)
}

# Mann-Kendall and Ljung-Box for each cell.
test_series <- function(residuals, gaps) {
  rows <- split(seq_along(residuals), gaps$unit)
  tests <- vapply(rows, function(i) {
    c(length(i), mann_kendall(residuals[i]), ljung_box(residuals[i], gaps$index[i]))
  }, numeric(7))
  rownames(tests) <- c(
    "n", "mann_kendall_z", "mann_kendall_p", "autocorrelation", "ljung_box", "ljung_box_df",
    "ljung_box_p"
  )
  data.frame(t(tests), row.names = NULL)
}

mann_kendall <- function(series) {
  test <- mann_kendall_cpp(series)
  z <- if (test[[1]] == 0) 0 else (test[[1]] - sign(test[[1]])) / sqrt(test[[2]])
  c(z, 2 * stats::pnorm(-abs(z)))
}

# Autocorrelations over the pairs that exist, so that a missing row does not shift the lags. A lag
# is the series' own usual step.
autocorrelations <- function(series, index, lags) {
  places <- step_places(index)
  centred <- series - mean(series)
  products <- lapply(seq_len(lags), function(lag) {
    stats::na.omit(centred * centred[match(places + lag, places)])
  })
  list(value = vapply(products, sum, numeric(1)) / sum(centred^2), pairs = lengths(products))
}

ljung_box <- function(series, index) {
  n <- length(series)
  found <- autocorrelations(series, index, min(10, n %/% 5))
  used <- found$pairs > 0
  if (!any(used)) {
    return(rep(NA_real_, 4))
  }
  statistic <- n * (n + 2) * sum(found$value[used]^2 / found$pairs[used])
  c(found$value[[1]], statistic, sum(used), stats::pchisq(statistic, sum(used), lower.tail = FALSE))
}

centred_within <- function(x, group) x - (rowsum(x, group)[, 1] / tabulate(group))[group]

# What is left of `y` after a straight line in `x` for each group.
detrended_within <- function(y, x, group) {
  x <- centred_within(as.numeric(x), group)
  centred_within(y, group) - x * (rowsum(x * y, group) / rowsum(x^2, group))[group]
}

# Kolmogorov-Smirnov tests that the `probability` of each row's residual is uniform within its
# `level`. The bootstrap's p-values are left for the model to fill in.
ks_by_level <- function(levels, level, probability) {
  samples <- split(probability, level)
  # Capacities rounded to 1 mAh give ties, which make the test slightly conservative.
  tests <- lapply(samples, function(p) suppressWarnings(stats::ks.test(p, "punif")))
  bind_stress(NULL, levels$table, data.frame(
    n = unname(lengths(samples)),
    ks = unname(vapply(tests, `[[`, numeric(1), "statistic")),
    ks_p = unname(vapply(tests, `[[`, numeric(1), "p.value")),
    ks_p_bootstrap = NA_real_
  ))
}

# With Bonferroni's correction. A bootstrap p-value cannot be smaller than 1 / replicates. The usual
# one errs only upwards, so whichever is smaller is valid.
pooled_ks_p <- function(by_level) {
  min(1, nrow(by_level) * min(by_level$ks_p, by_level$ks_p_bootstrap, na.rm = TRUE))
}
