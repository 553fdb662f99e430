# The fitted cells on their own paths: residuals, and checks of the model and its approximations.

# A fitted value is the mean over this many draws.
fitted_draws <- 40

# Calls `visit` with each fitted cell's drawn paths and its record. Unless the effects are its
# `own`, the paths are those of new cells in its place.
each_fitted_cell <- function(fit, visit, units = seq_along(fit$cells), own = TRUE) {
  hierarchy <- fit$hierarchy
  kept <- ncol(fit$cell_draws$shared)
  draws <- take_draws(fit$cell_draws, round(seq(1, kept, length.out = fitted_draws)))
  typical <- site_parameters(hierarchy, path_sites(fit), draws$shared)
  normals <- fixed_source(fitted_draws)
  rates <- record_rates(fit$records)
  lapply(units, function(unit) {
    record <- take_records(fit$records, unit)
    drawn <- typical[site_rows(hierarchy, own_sites(fit, record)), ]
    drawn <- if (own) {
      add_effects(drawn, hierarchy, hierarchy$cell, cell_effects(draws, unit))
    } else {
      add_scatter(drawn, hierarchy, hierarchy$cell, draws, normals)
    }
    seen <- if (own) record$observations else no_observations
    # Streams are numbered by the data, so that nothing depends on the cells' names.
    seed <- integration_seed + round(1e6 * abs(sum(record$observations$value))) %% 1e6
    schedule <- list(steps = record$steps, rates = rates[unit, ], record = record)
    visit(drawn_cells(fit, schedule, drawn, draws$scales, seen, seed), record, unit)
  })
}

# For each cell: its `fitted` values, one draw's `innovations`, and its `residual_scale`.
own_paths <- function(fit) {
  executor <- new_executor(1)
  each_fitted_cell(fit, function(cells, record, unit) {
    found <- degradation_innovations_cpp(cells, executor)
    list(
      fitted = rowMeans(degradation_values_cpp(cells, record$observations$time, "path", executor)),
      innovations = found[-nrow(found), 1], residual_scale = stats::median(found[nrow(found), ])
    )
  })
}

observation_table <- function(fit, paths) {
  seen <- fit$records$observations
  rows <- cbind(
    stats::setNames(data.frame(fit$cells[seen$cell]), fit$design$unit),
    signif(user_clocks(fit, seen$time), 9),
    take_rows(fit$levels, levels_at(fit$records$steps, seen$cell, seen$time[, 1]))
  )
  rows$.observed <- from_working(fit$scale, seen$value)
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
  first <- !duplicated(unit + length(fit$cells) * as.numeric(moment))
  errors <- rows$.std.resid[first]
  sums <- rowsum(cbind(1, errors, errors^2), moment[first])
  pairs <- sum(sums[, 1] * (sums[, 1] - 1))
  if (pairs == 0) 0 else min(max(sum(sums[, 2]^2 - sums[, 3]) / pairs / mean(errors^2), 0), 1)
}

#' @rdname diagnose
#' @aliases diagnose.cyclelife_htrp
#' @export
diagnose.cyclelife_degradation <- function(fit, threshold = NULL, # nolint: object_name_linter.
                                           ...) {
  check_no_dots(...)
  fit <- check_fit(fit)
  further <- if (!is.null(threshold)) {
    check_threshold_side(fit, check_threshold(threshold, positive = fit$scale$log))
    agreement_parts(life_agreement(fit, threshold), fit$design)
  } else {
    priors <- prior_check(prior_checks(fit))
    list(agreement = if (!is.null(priors)) agreement_table(priors))
  }
  with_agreement(diagnose_records(fit), further)
}

diagnose_records <- function(fit) {
  paths <- own_paths(fit)
  rows <- observation_table(fit, paths)
  effects <- life_effects(fit)
  cells <- data.frame(
    life_effect = rowMeans(effects), noisiness = vapply(paths, `[[`, 0, "residual_scale")
  )
  peers <- mean(stats::ave(cells$noisiness, stress_levels(fit$stress)$index, FUN = length)) - 1
  watched <- watched_draws(fit)
  diagnose_paths(
    fit, rows, observation_counts(fit), cells, effects[, 1], 1 + peers * shared_errors(fit, rows),
    # The prior of the slow error errs on the large side, so only too much correlation is a fault.
    lag_p = function(z) stats::pnorm(-z),
    sampling = cbind(mixing_table(watched), mcse = of_each(watched, posterior::mcse_median)),
    approximations = approximation_table(fit)
  )
}

# A row for each cell, and a column for each draw.
life_effects <- function(fit) {
  effects <- fit$cell_draws$cells
  if ("cell_life" %in% rownames(effects)) {
    return(matrix(effects["cell_life", , ], length(fit$cells)))
  }
  matrix(0, length(fit$cells))
}

approximation_table <- function(fit) {
  table <- data.frame(
    approximation = c("means of rows", "anchors of the lack of fit", "divergent moves"),
    size = c(averaging_error(fit), missed_lack_of_fit(fit), divergent_share(fit$sampling)),
    limit = c(0.25, 0.25, most_divergent)
  )
  cbind(table, holds = table$size <= table$limit)
}

# A mean of rows is taken to lie on the path at their mean time. This is the root mean square of
# what that misses, by Gauss's rule of two points, in sds of the observations' errors.
averaging_error <- function(fit) {
  executor <- new_executor(1)
  scales <- apply(fit$draws$scales, 1, stats::median)
  units <- even_rows(observation_counts(fit), 200)
  errors <- each_fitted_cell(fit, units = units, function(cells, record, unit) {
    seen <- record$observations
    reach <- seen$width * (seen$count > 1) / sqrt(12)
    at <- function(shift, what = "path") {
      times <- pmax(seen$time + outer(rep_len(shift, nrow(seen)), cells$rates[1, ]), 0)
      rowMeans(degradation_values_cpp(cells, times, what, executor))
    }
    variance <- scales[["sigma"]]^2 + (scales[["sigma_wear"]] * at(0, "wear"))^2 +
      scales[["sigma_white"]]^2 + fit$hierarchy$constants$row_scatter^2 / seen$count
    ((at(-reach) + at(reach)) / 2 - at(0))^2 / variance
  })
  sqrt(mean(unlist(errors)))
}

# The share of the lack of fit's variance at the tested levels that its inducing points miss.
missed_lack_of_fit <- function(fit) {
  processes <- lapply(fit$hierarchy$losses, function(loss) loss$processes$life)
  round(max(vapply(processes, function(x) x$missed / process_variance(x), 0)), 6)
}
