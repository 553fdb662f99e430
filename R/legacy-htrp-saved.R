# These files read the fits that htrp() saved in format 1, and fit nothing. Those hold none
# of their constants, so no number here or in the core's `legacy` may ever change. Today's htrp() is
# in degradation-htrp.R. Its fits have the same first class, and each method passes them on.

is_current <- function(fit) inherits(check_fit(fit), "cyclelife_degradation")

# The loss at which a record was cut.
greatest_loss <- -log(0.6)

# Draws of the stress coefficients: the least-squares line through the tested levels' log lives.
# Unlike the latent line, it is not confounded with a slow departure.
link_draws <- function(fit) {
  space <- fit$hierarchy$space
  lives <- t(vapply(seq_len(nrow(space$tested)), function(k) {
    level_loadings(space$tested[k, ], fit$hierarchy)[life_row, ]
  }, numeric(nrow(fit$draws$shared))))
  draws <- t(qr.coef(qr(cbind(1, space$tested)), lives) %*% fit$draws$shared)
  slopes <- sweep(draws[, -1, drop = FALSE], 2, space$span, "/")
  draws <- cbind(fit$hierarchy$centre[[life_row]] + draws[, 1] - slopes %*% space$middle, slopes)
  colnames(draws) <- fit$design$columns
  draws
}

coefficient_draws <- function(fit) {
  scales <- t(fit$draws$scales)
  colnames(scales) <- paste0("sd_", scale_names)
  problem <- htrp_problem(fit$hierarchy, fit$records[1])
  used <- setdiff(sort(unique(c(problem$shared_scale, problem$own_scale))), scale_number("known"))
  root <- if (anyNA(fit$error_covariance)) diag(0, 3) else chol(fit$error_covariance)
  errors <- exp(sweep(integration_normals(nrow(scales), 3) %*% root, 2, log(fit$state$errors), "+"))
  cbind(
    link_draws(fit), scales[, used, drop = FALSE],
    sigma = errors[, 1], rho = exp(-1 / errors[, 2]), sigma_white = errors[, 3]
  )
}

# Each `level` holds from its age `since` on: for a history's row, the age of the row before.
stress_schedule <- function(since, level) {
  first <- c(1, which(diff(level) != 0) + 1)
  visited <- unique(level)
  list(levels = visited, start = since[first], curve = match(level[first], visited))
}

has_steps <- function(fit) any(lengths(lapply(fit[["records"]], `[[`, "start")) > 1)

# The stress profile that fitted cell number `unit` followed.
record_profile <- function(fit, unit) {
  record <- fit$records[[unit]]
  profile <- take_rows(fit$tested, record$levels[record$curve])
  profile[[fit$design$cycle]] <- fit$origin + record$start + 1
  profile
}
