# The fitted cells on their own paths: residuals, and checks of the model and its approximations.

# A fitted value is the mean over this many draws.
fitted_draws <- 40

# Calls `visit` with each fitted cell's drawn paths, its record and its number.
each_fitted_cell <- function(fit, visit, units = seq_along(fit$records), own = TRUE) {
  hierarchy <- fit$hierarchy
  kept <- ncol(fit$cell_draws$shared)
  draws <- take_draws(fit$cell_draws, round(seq(1, kept, length.out = fitted_draws)))
  typical <- place_parameters(hierarchy, fit$places, draws$shared)
  size <- length(hierarchy$centre)
  normals <- fixed_source(fitted_draws)
  lapply(units, function(unit) {
    record <- fit$records[[unit]]
    parameters <- typical[rep((record$levels - 1) * size, each = size) + seq_len(size), ]
    parameters <- if (own) {
      add_effects(parameters, hierarchy$own, draws$own[own_rows(fit, unit), , drop = FALSE])
    } else {
      add_scatter(parameters, hierarchy, hierarchy$own, draws, normals)
    }
    seen <- if (own) record$observations else no_observations
    # Streams are numbered by the data, so that nothing depends on the cells' names.
    seed <- integration_seed + round(1e6 * abs(sum(record$observations[, "value"]))) %% 1e6
    visit(drawn_cells(fit, record, parameters, draws$scales, seen, seed), record, unit)
  })
}

# For each cell: its `fitted` values, one draw's `innovations`, and its `noisiness`.
own_paths <- function(fit) {
  executor <- new_executor(1)
  each_fitted_cell(fit, function(cells, record, unit) {
    found <- degradation_innovations_cpp(cells, executor)
    list(
      fitted = rowMeans(degradation_values_cpp(cells, record$observations, "path", executor)),
      innovations = found[-nrow(found), 1], noisiness = stats::median(found[nrow(found), ])
    )
  })
}

observation_table <- function(fit, paths) {
  design <- fit$design
  seen <- do.call(rbind, lapply(fit$records, `[[`, "observations"))
  levels <- lapply(fit$records, function(record) levels_at(record, record$observations[, "time"]))
  rows <- data.frame(
    rep(fit$cells, observation_counts(fit)), signif(fit$origin + seen[, "time"] * fit$units[[1]], 9)
  )
  names(rows) <- c(design$unit, design$cycle)
  if (has_cycling(design)) {
    rows[[design$cycling$cycle]] <- signif(seen[, "cycling"] * fit$units[[2]], 9)
  }
  rows <- cbind(rows, take_rows(fit$levels, unlist(levels)))
  rows$.observed <- from_working(fit$scale, unname(seen[, "value"]))
  rows$.fitted <- from_working(fit$scale, unlist(lapply(paths, `[[`, "fitted")))
  rows$.resid <- rows$.observed - rows$.fitted
  rows$.std.resid <- unlist(lapply(paths, `[[`, "innovations"))
  rows
}

# The correlation of standardised residuals between cells at one stress and about one time, from
# 0 up.
shared_errors <- function(fit, rows) {
  unit <- rep(seq_along(fit$cells), observation_counts(fit))
  time <- rows[[fit$design$cycle]] - fit$origin
  level <- stress_levels(fit$stress)$index[unit]
  moment <- stress_levels(data.frame(level, round(50 * time / max(time))))$index
  first <- !duplicated(data.frame(unit, moment))
  errors <- rows$.std.resid[first]
  sums <- rowsum(cbind(1, errors, errors^2), moment[first])
  pairs <- sum(sums[, 1] * (sums[, 1] - 1))
  if (pairs == 0) 0 else min(max(sum(sums[, 2]^2 - sums[, 3]) / pairs / mean(errors^2), 0), 1)
}

#' @rdname diagnose
#' @aliases diagnose.cyclelife_htrp
#' @export
diagnose.cyclelife_degradation <- function(fit, ...) { # nolint: object_name_linter.
  check_no_dots(...)
  paths <- own_paths(check_fit(fit))
  rows <- observation_table(fit, paths)
  effects <- life_effects(fit)
  cells <- data.frame(
    life_effect = rowMeans(effects), noisiness = vapply(paths, `[[`, 0, "noisiness")
  )
  peers <- mean(stats::ave(cells$noisiness, stress_levels(fit$stress)$index, FUN = length)) - 1
  mcse <- of_each(watched_draws(fit), posterior::mcse_median)
  diagnose_paths(
    fit, rows, observation_counts(fit), cells, effects[, 1], 1 + peers * shared_errors(fit, rows),
    # The prior of the slow error errs on the large side, so only too much correlation is a fault.
    lag_p = function(z) stats::pnorm(-z),
    sampling = cbind(fit$sampling$mixing, mcse = mcse),
    approximations = approximation_table(fit)
  )
}

# A row for each cell, and a column for each draw.
life_effects <- function(fit) {
  block <- match("cell_life", block_parts(fit$hierarchy$own, "scale"))
  if (is.na(block)) {
    return(matrix(0, length(fit$cells)))
  }
  rows <- (seq_along(fit$cells) - 1) * length(fit$hierarchy$own) + block
  fit$cell_draws$own[rows, , drop = FALSE]
}

approximation_table <- function(fit) {
  table <- data.frame(
    approximation = c("means of rows", "anchors of the lack of fit", "divergent moves"),
    size = c(averaging_error(fit), anchor_shortfall(fit), sampling_summary(fit$sampling)$divergent),
    limit = c(0.25, 0.25, 0.1)
  )
  cbind(table, holds = table$size <= table$limit)
}

# A mean of rows is taken to lie on the path at their mean time. This is the root mean square of
# what that misses, by Gauss's rule of two points, in sds of the observations' errors.
averaging_error <- function(fit) {
  executor <- new_executor(1)
  scales <- stats::setNames(apply(fit$draws$scales, 1, stats::median), fit$hierarchy$scales$scale)
  units <- even_rows(observation_counts(fit), 200)
  errors <- each_fitted_cell(fit, units = units, function(cells, record, unit) {
    seen <- as.data.frame(record$observations)
    reach <- seen$width * (seen$count > 1) / sqrt(12)
    at <- function(shift, what = "path") {
      times <- pmax(cbind(seen$time + shift, seen$cycling + shift * record_rate(record)), 0)
      rowMeans(degradation_values_cpp(cells, times, what, executor))
    }
    variance <- scales[["sigma"]]^2 + (scales[["sigma_wear"]] * at(0, "wear"))^2 +
      scales[["sigma_white"]]^2 + fit$hierarchy$constants$row_scatter^2 / seen$count
    ((at(-reach) + at(reach)) / 2 - at(0))^2 / variance
  })
  sqrt(mean(unlist(errors)))
}

# The share of the lack of fit's variance at the tested levels that its anchors do not carry.
anchor_shortfall <- function(fit) {
  kernel <- fit$hierarchy$constants$kernels["life", ]
  shares <- vapply(fit$hierarchy$spaces, function(space) {
    if (length(space$span) == 0) 0 else missed_variance(space$tested, space$anchors$life, kernel)
  }, 0)
  round(max(shares) / (kernel[["slow_variance"]] + kernel[["quick_variance"]]), 6)
}
