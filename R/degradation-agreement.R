# The degradation model beside its own cells, and the user's priors beside the data.

#' @export
compared_lives.cyclelife_degradation <- function(fit, threshold) { # nolint: object_name_linter.
  fit <- laboratory_fit(fit)
  history <- model_history(fit)
  lives <- bracketed_lives(fit, history, threshold)
  units <- which(!is.na(lives$failed))
  lives <- take_rows(lives, units)
  conditions <- lived_conditions(fit, history, units, lives$life)
  profiles <- lapply(units, followed_profile, fit = fit)
  lives$steady <- vapply(profiles, function(steps) c(steps[[fit$design$cycle]][-1], Inf)[[1]], 0)
  brief <- with_outline(thinned_fit(with_repeating_duties(fit), checking_draws(length(units))))
  ends <- noisy_thresholds(fit, threshold)
  latest <- ifelse(lives$failed, lives$upper, lives$life)
  soon <- drawn_at_lives(brief, ends[[1]], conditions, profiles, latest, 0.05)
  late <- drawn_at_lives(brief, ends[[2]], conditions, profiles, lives$lower, 0.95)
  lives$.pred <- (soon$summary[, 1] + late$summary[, 1]) / 2
  lives[c(".pred_lower", ".pred_upper")] <- list(soon$summary[, 2], late$summary[, 2])
  medians <- (soon$medians + late$medians) / 2
  medians[is.finite(lives$steady) | is_varying(fit$records)[units], ] <- NA
  stress <- take_rows(fit$stress, units)
  stress[fit$design[["batch"]]] <- conditions[fit$design[["batch"]]]
  list(
    lives = lives, stress = stress, noun = "cell", most = soon$residuals, least = late$residuals,
    medians = medians
  )
}

#' @export
cell_lives.cyclelife_degradation <- function(fit, threshold) { # nolint: object_name_linter.
  bracketed_lives(fit, model_history(fit), threshold)
}

# Each cell's life, between the rows on either side of it. A sudden failure ends a life whatever the
# threshold is, as it does in the fit.
bracketed_lives <- function(fit, history, threshold) {
  # The fit has said which rows it set aside, and a specimen may well be past the threshold at once.
  seen <- suppressWarnings(history_lives(history, threshold), classes = "cyclelife_warning")
  lives <- data.frame(
    cell = fit$cells, life = seen$life, failed = seen$failed,
    lower = replace(seen$life_lower, is.na(seen$life_lower), 0), upper = seen$life_upper, count = 1
  )
  cells <- fit$records$cells
  in_time <- function(working) signif(fit$origin + working * fit$units[[1]], 9)
  died <- which(in_time(cells$sudden_time) < lives$upper * (1 - 1e-8))
  lives$failed[died] <- TRUE
  lives$lower[died] <- in_time(cells$end[died, 1])
  lives$life[died] <- lives$upper[died] <- in_time(cells$sudden_time[died])
  lives
}

# Each cell's first stress and its batch, at the rate of use that it had up to its `life`.
lived_conditions <- function(fit, history, units, life) {
  records <- fit$records
  conditions <- take_rows(fit$levels, records$steps$level[records$cells$first_step[units]])
  rows <- cell_rows(history)[units]
  for (clock in usage_clocks(fit$design)) {
    counts <- clock_values(history$data, clock)
    used_by <- function(own, time) interpolate(c(0, history$time[own]), c(0, counts[own]), time)
    used <- mapply(used_by, rows, life)
    conditions[[fit$design$cycle]] <- rep(1, length(units))
    conditions[[clock]] <- signif(ifelse(life > 0, used / life, 0), 2)
  }
  conditions
}

# The fitted lives are those of the response without the noise of a reading, which can show a cell
# past the threshold too soon or too late. These two thresholds allow for that: the first is reached
# sooner, and the second later.
noisy_thresholds <- function(fit, threshold) {
  scales <- fit$draws$scales
  passing <- rownames(scales) %in% c("sigma_white", shared_error_scales)
  white <- stats::median(sqrt(colSums(take_values(scales, passing)^2)))
  noise <- sqrt(white^2 + fit$hierarchy$constants$row_scatter^2)
  from_working(fit$scale, to_working(fit$scale, threshold) + c(-2, 2) * noise)
}

# For each cell, draws of the cumulative hazard at its time as `residuals`, draws of its `medians`
# of life, and as `summary` the estimates of that median and of the quantile at `share`. A cell that
# changed its stress follows its profile.
drawn_at_lives <- function(fit, threshold, conditions, profiles, times, share) {
  residuals <- medians <- matrix(NA_real_, length(times), ncol(fit$draws$shared))
  summary <- matrix(NA_real_, length(times), 2)
  for (cells in split(seq_along(times), match(profiles, unique(profiles)))) {
    settings <- list(profile = profiles[[cells[[1]]]])
    population <- suppressWarnings(
      life_population(fit, take_rows(conditions, cells), threshold, settings), "cyclelife_warning"
    )
    for (places in split(seq_along(cells), population$index)) {
      rows <- cells[places]
      distinct <- unique(times[rows])
      case <- population$cases[population$index[[places[[1]]]]]
      drawn <- population$draw(case)(1, c(0.5, share), distinct)
      hazards <- -log1p(-pmin(drawn$failed, 1 - 1e-12))
      residuals[rows, ] <- t(hazards)[match(times[rows], distinct), ]
      medians[rows, ] <- rep(drawn$lives[, 1], each = length(rows))
      summary[rows, ] <- rep(apply(drawn$lives, 2, stats::median), each = length(rows))
    }
  }
  list(residuals = residuals, medians = medians, summary = summary)
}

#' @export
prior_checks.cyclelife_degradation <- function(fit) { # nolint: object_name_linter.
  remembered("priors", fit, do.call(rbind, c(
    list(new_prior_checks()),
    lapply(seq_len(nrow(fit$prior$coefficients)), check_coefficient_prior, fit = fit),
    lapply(given_scales(fit), check_scale_prior, fit = fit)
  )))
}

# The data alone speak through a fit without this prior. They cannot if the stress was not varied.
check_coefficient_prior <- function(row, fit) {
  given <- fit$prior$coefficients[row, ]
  statement <- paste0(
    "a coefficient of ", given$term, if (given$sd == 0) " that is fixed at " else " near ",
    format_number(given$mean),
    if (given$sd > 0) paste0(", with a prior standard deviation of ", format_number(given$sd))
  )
  fit$prior$coefficients <- fit$prior$coefficients[-row, ]
  free <- tryCatch(quiet_refit(with_outline(fit)), cyclelife_error = function(error) NULL)
  if (is.null(free)) {
    return(new_prior_checks(statement, NA_real_, ""))
  }
  draws <- posterior_coefficients(free)[, given$term]
  z <- (mean(draws) - given$mean) / sqrt(stats::var(draws) + given$sd^2)
  limits <- format_number(stats::quantile(draws, c(0.025, 0.975), names = FALSE), 2)
  new_prior_checks(statement, 2 * stats::pnorm(-abs(z)), paste0(
    "The prior conflicts with the data. It has ", statement, ", but the data alone give ",
    format_number(mean(draws), 2), " (95 % credible interval ", limits[[1]], " to ", limits[[2]],
    ")."
  ))
}

# With fixed random numbers, so that a fit always gets the same verdict.
quiet_refit <- function(fit) {
  with_seed(integration_seed, suppressMessages(
    suppressWarnings(refit(fit, fit$data), "cyclelife_warning"), "cyclelife_message"
  ))
}

# The scales whose priors the user set. An older fit has the defaults of its day, so its call tells.
given_scales <- function(fit) {
  scales <- fit$prior$scales
  if (is.null(fit$call[["prior"]])) {
    return(character())
  }
  exact <- scales$median[scales$scale == "lack_of_fit"] == 0
  usual <- degradation_prior(lack_of_fit = if (exact) 0)$scales
  usual <- usual[match(scales$scale, usual$scale), ]
  changed <- scales$median != usual$median | scales$sdlog != usual$sdlog
  union(if (exact) "lack_of_fit", scales$scale[which(changed)])
}

# If the prior is right, the posterior mean varies about its centre by as much as the variance has
# shrunk. Where it has hardly shrunk, a floor keeps Monte Carlo error from passing for a conflict.
check_scale_prior <- function(name, fit) {
  given <- fit$prior$scales[fit$prior$scales$scale == name, ]
  statement <- if (name == "lack_of_fit" && given$median == 0) {
    "an exact life-stress relationship (a prior of lack_of_fit = 0)"
  } else {
    paste0(
      "a scale ", name, if (given$sdlog == 0) " that is fixed at " else " with a prior median of ",
      format_number(given$median)
    )
  }
  if (given$sdlog == 0 || !name %in% rownames(fit$draws$scales)) {
    return(new_prior_checks(statement, NA_real_, ""))
  }
  draws <- log(fit$draws$scales[name, ])
  shrunk <- max(given$sdlog^2 - stats::var(draws), given$sdlog^2 / 4)
  z <- (mean(draws) - log(given$median)) / sqrt(shrunk)
  new_prior_checks(statement, 2 * stats::pnorm(-abs(z)), paste0(
    "The prior conflicts with the data. It has ", statement, ", but the data move that to ",
    format_number(exp(mean(draws)), 2), "."
  ))
}
