# The drift of the rate of ageing after the last check-up. No record can show it, so it is no part
# of the likelihood: forecasts draw it from its prior. It is the log of a multiple of that rate.

drift_scales <- c("level_drift", "cell_drift")

# A cell of the test is known to the end of its own record, and a new one to the end of the test
# or, in service, as far as the field has shown.
drift_start <- function(fit, schedule) {
  schedule[["record"]]$cells$end[1] %||% max(
    fit$records$cells$end[!in_field(fit$records), 1],
    if (is_served(schedule$sites)) fit[["field"]][["end"]]
  )
}

# What all cells of a condition share, with a row for each of the `schedules` and a column for each
# of the drawn `scales`. Schedules that end at like stresses drift alike.
level_drifts <- function(schedules, scales, normals) {
  if (!"level_drift" %in% rownames(scales)) {
    return(matrix(0, length(schedules), ncol(scales)))
  }
  points <- do.call(rbind, lapply(schedules, function(schedule) {
    last <- utils::tail(schedule$steps$visit, 1)
    do.call(cbind, unname(take_sites(schedule$sites, last)$coordinates))
  }))
  covariance <- matern_covariance(points, points, life_kernel)
  root <- covariance_root(covariance / covariance[[1]])
  root %*% normals(nrow(root)) * rep(scales["level_drift", ], each = nrow(root))
}

cell_drifts <- function(scales, normals) {
  if ("cell_drift" %in% rownames(scales)) scales["cell_drift", ] * normals(1)[1, ] else 0
}

without_drift <- function(fit) {
  fit$draws$scales <- take_values(fit$draws$scales, !rownames(fit$draws$scales) %in% drift_scales)
  fit
}
