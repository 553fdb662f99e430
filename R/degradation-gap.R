# The gap between laboratory and service: a shift of every loss's log life under a duty. It has a
# part that all duties share, and a part for each. A site has the id of its `duty`, or NA.
#
# Cells under duties can show more: that curves in service have another shape, and that a duty's
# part differs from one `setting` to another. A setting is a duty with the stresses that it lacks.

# The priors of the gap's scales, from those in `priors`. Two normals with such lognormal scales sum
# to Student's t with 4 degrees of freedom, to 2 % up to its 97.5 % point. Where there are
# `settings`, they take half of the variance of a duty's part.
gap_priors <- function(priors, settings = NULL) {
  half <- function(prior) prior / c(sqrt(2), 1)
  part <- half(priors["service", ])
  own <- if (length(settings) > 0) half(part) else part
  rbind(
    service_shared = part, service_duty = own, service_setting = own,
    service_shape = priors["service_shape", ] * (part[["median"]] > 0)
  )
}

gap_blocks <- function(hierarchy, shape) {
  if (length(hierarchy[["duties"]]) == 0) {
    return(NULL)
  }
  block <- function(...) new_block(hierarchy, ...)
  shapes <- lapply(
    unname(shape$cell), function(weights) block("service", "shape", "service_shape", weights)
  )
  c(
    block("service", "life", "service_shared"), block("duty", "life", "service_duty"),
    if (length(hierarchy[["settings"]]) > 0) block("setting", "life", "service_setting"),
    do.call(c, shapes)
  )
}

setting_key <- function(duty, stress) {
  lacking <- lapply(
    stress[!names(stress) %in% duty_stresses(duty)],
    function(x) if (is.numeric(x)) signif(x, 6) else x
  )
  paste(c(duty$id, vapply(lacking, exact_labels, "")), collapse = " ")
}

site_settings <- function(sites) sites[["setting"]] %||% rep(NA_character_, length(sites$batch))

site_duties <- function(sites) sites[["duty"]] %||% rep(NA_character_, length(sites$batch))

is_served <- function(sites) !all(is.na(site_duties(sites)))

# Adds what the fit leaves open of the gap to the `parameters` of some `sites`, under the `draws`:
# all of it if no cell had a duty, and else the parts of new duties and settings. Under the duties
# of a recalibration, it is what the field has shown.
with_gaps <- function(parameters, fit, sites, draws, normals) {
  hierarchy <- fit$hierarchy
  if (!is_served(sites)) {
    return(parameters)
  }
  direction <- cbind(hierarchy$parameters$role == "life") + 0
  shifted <- function(parameters, keys, draw) {
    new <- setdiff(keys, NA)
    if (length(new) == 0) {
      return(parameters)
    }
    gaps <- rbind(draw(new), 0)[match(keys, new, length(new) + 1), , drop = FALSE]
    parameters + shifts_along(direction, list(gaps), length(keys), ncol(gaps))
  }
  field <- draws[["field"]]
  duties <- site_duties(sites)
  learnt <- gap_names(duties) %in% rownames(field)
  if (!is.null(field)) parameters <- parameters + field_shifts(hierarchy, duties, field)
  prior <- gap_priors(given_priors(fit$prior))["service_shared", ]
  if (length(hierarchy[["duties"]]) == 0 && prior[["median"]] > 0) {
    return(shifted(parameters, replace(duties, learnt, NA), function(new) {
      if (is.null(field)) {
        return(prior_gaps(prior, length(new), normals))
      }
      t(t(normals(length(new))) * field["duty_sd", ] + field["shared_gap", ])
    }))
  }
  for (block in blocks_of_kind(hierarchy, c("duty", "setting"))) {
    keys <- if (block$kind == "duty") duties else site_settings(sites)
    known <- hierarchy[[if (block$kind == "duty") "duties" else "settings"]]
    parameters <- shifted(parameters, replace(keys, learnt | keys %in% known, NA), function(new) {
      normals(length(new)) * rep(draws$scales[block$scale, ], each = length(new))
    })
  }
  parameters
}

# What the `field` has shown, for sites under the `duties`: the gaps of its own duties, and a change
# of shape under any.
field_shifts <- function(hierarchy, duties, field) {
  gaps <- rbind(
    field, 0
  )[match(gap_names(duties), rownames(field), nrow(field) + 1), , drop = FALSE]
  along <- list(gaps)
  directions <- cbind(hierarchy$parameters$role == "life") + 0
  if ("shape" %in% rownames(field)) {
    along <- c(along, list(outer(!is.na(duties), field["shape", ])))
    directions <- cbind(directions, hierarchy$parameters$role == "shape")
  }
  shifts_along(directions, along, length(duties), ncol(field))
}

# The gaps of so many duties, a row each.
prior_gaps <- function(prior, count, normals) {
  sds <- prior[["median"]] * exp(prior[["sdlog"]] * normals(2))
  effects <- normals(count + 1) * sds[c(1, rep(2, count)), , drop = FALSE]
  gaps <- effects[-1, , drop = FALSE] + rep(effects[1, ], each = count)
  # The gap is most of an interval, and the fixed draws would give every fit the same error in it.
  if (ncol(gaps) > 1) {
    gaps[] <- gap_quantiles(prior, ncol(gaps))[t(apply(gaps, 1, rank, ties.method = "first"))]
  }
  gaps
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
