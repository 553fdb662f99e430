# The gap between laboratory and service: a shift of every loss's log life under a duty. It has a part
# that all duties share, and a part for each. A site's `duty` is the id of its duty, or NA.

gap_scales <- c("service_shared", "service_duty")

# The prior of each of the two, from the one scale `service` among the `priors`. Two normals with
# such lognormal scales sum to Student's t with 4 degrees of freedom, to 2 % up to its 97.5 % point.
gap_priors <- function(priors) {
  `rownames<-`(rbind(priors["service", ], priors["service", ]) / rep(c(sqrt(2), 1), each = 2), gap_scales)
}

gap_blocks <- function(hierarchy) {
  if (length(hierarchy[["duties"]]) > 0) {
    c(new_block(hierarchy, "service", "life", "service_shared"), new_block(hierarchy, "duty", "life", "service_duty"))
  }
}

site_duties <- function(sites) sites[["duty"]] %||% rep(NA_character_, length(sites$batch))

# What the fit leaves open of the gap, with a row for each site and a column for each of the drawn
# `scales`: all of it if no cell had a duty, and else the part of a new duty. NULL if that is nothing.
open_gaps <- function(fit, sites, scales, normals) {
  duty <- site_duties(sites)
  new <- setdiff(duty, c(NA, fit$hierarchy[["duties"]]))
  prior <- if (length(new) > 0) gap_priors(given_priors(fit$prior))[1, ]
  if (length(new) == 0 || prior[["median"]] == 0) {
    return(NULL)
  }
  if ("service_duty" %in% rownames(scales)) {
    gaps <- normals(length(new)) * rep(scales["service_duty", ], each = length(new))
  } else {
    sds <- prior[["median"]] * exp(prior[["sdlog"]] * normals(2))
    effects <- normals(length(new) + 1) * sds[c(1, rep(2, length(new))), , drop = FALSE]
    gaps <- effects[-1, , drop = FALSE] + rep(effects[1, ], each = length(new))
    # The gap is most of an interval, and the fixed draws would give every fit the same error in it.
    if (ncol(gaps) > 1) gaps[] <- gap_quantiles(prior, ncol(gaps))[t(apply(gaps, 1, rank, ties.method = "first"))]
  }
  rbind(gaps, 0)[match(duty, new, length(new) + 1), , drop = FALSE]
}

# So many evenly spaced quantiles of the whole gap, which is a mixture of normals.
gap_quantiles <- function(prior, count) {
  deviates <- seq(-4, 4, by = 1)
  weights <- c(outer(stats::dnorm(deviates), stats::dnorm(deviates)))
  variances <- (prior[["median"]] * exp(prior[["sdlog"]] * deviates))^2
  sds <- sqrt(c(outer(variances, variances, "+")))
  gaps <- prior[["median"]] * sinh(seq(0, asinh(5 * max(sds) / prior[["median"]]), length.out = 60))
  tails <- stats::pnorm(-outer(gaps, sds, "/")) %*% weights / sum(weights)
  wanted <- stats::qnorm((seq_len(count) - 0.5) / count)
  sign(wanted) * interpolate(-stats::qnorm(tails), gaps, abs(wanted))
}

with_gaps <- function(parameters, fit, sites, scales, normals) {
  gaps <- open_gaps(fit, sites, scales, normals)
  for (row in if (!is.null(gaps)) parameter_rows(fit$hierarchy, "life")) {
    rows <- site_rows(fit$hierarchy, seq_along(sites$batch), row)
    parameters[rows, ] <- parameters[rows, ] + gaps
  }
  parameters
}

# The shared part, as a coefficient.
gap_draws <- function(fit) {
  if ("service_shared_effect" %in% rownames(fit$draws$shared)) {
    cbind(service_gap = fit$draws$shared["service_shared_effect", ])
  }
}

describe_gap <- function(fit) {
  gaps <- gap_draws(fit)
  if (!is.null(gaps) && anyNA(site_duties(fit$sites))) {
    ratios <- format_number(exp(stats::quantile(gaps, c(0.5, 0.025, 0.975), names = FALSE)), 2)
    paste0(
      "Cells last ", ratios[[1]], " times as long under a duty as the constant conditions imply ",
      "(95 % credible interval ", ratios[[2]], " to ", ratios[[3]], ")."
    )
  }
}
