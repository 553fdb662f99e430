#' Heterogeneous trend-renewal process
#'
#' The recommended model for an accelerated cycling test. Unlike [atrp()], it
#' lets fade bend into a knee, cells differ, errors be autocorrelated and the
#' stress link be inexact, and its intervals allow for all four.
#'
#' @section The model:
#' Each cycle's capacity is a gap of a trend-renewal process with lognormal
#' renewals. The trend is written as a function of its own integral, which counts
#' cycles, so it is a curve of capacity against age. A cell's curve has an
#' initial capacity, a characteristic life (its age at a set loss of capacity)
#' and a shape.
#'
#' * **Trend.** With `"knee"`, loss grows as a power of age whose exponent
#'   changes smoothly as the cell fades, so fade can be fast at first, straighten
#'   and then turn down. How much the exponent has changed so far says how much
#'   it may change beyond the observed fade. `"loglinear"` and `"power"` are the
#'   trends of [trp()].
#' * **Stress.** The log characteristic life is linear in the formula's terms,
#'   plus a departure that is smooth in them (a Gaussian process). Initial
#'   capacity and shape vary with stress in the same way. So a prediction at a
#'   tested level uses what that level showed, and widens away from the levels.
#' * **Cells.** Each has its own initial capacity, life and shape, as normal
#'   random effects, and its own amount of noise.
#' * **Errors.** The log renewals are an autoregression of order one plus white
#'   noise, which takes up slow disturbances such as recovery after a rest. Cells
#'   at one stress share their pauses, so their errors' correlation is estimated,
#'   and their common curve counts as known that much less well.
#' * **Step stress.** A cell's stress may change between cycles. It then goes on
#'   from the loss that it has reached (cumulative exposure).
#'
#' Cells need not have failed. The variances have weak priors, and are
#' integrated out by sampling from a Laplace approximation, with fixed random
#' numbers: the same data always give the same fit. `vignette("htrp")` lists the
#' priors and shows how the intervals fare on real cells.
#'
#' @section Rows that are not used:
#' Rows of zero capacity, rows of two merged cycles and repeats of a cycle are
#' set aside with a warning; see [histories]. Capacity checks and other spikes are
#' passed over, and so are the cycles after a cell has lost 40 % of its capacity
#' for good. The printed fit counts them all.
#'
#' The response must be positive and fall, and the clock be in whole numbers. The
#' intervals are shown to hold on every cycle; on sparse check-ups they can be far
#' too narrow.
#'
#' @inheritParams atrp
#' @param formula A formula with the capacity on its left, and on its right any
#'   stress terms, such as `arrhenius(temperature_c) + log(charge_c)`, or 1 for a
#'   single condition; see [formulas].
#' @param trend A string: `"knee"`, `"loglinear"` or `"power"`.
#' @param departure A logical value. `FALSE` takes the link as exact and the
#'   shape as the same at every stress, which real tests seldom bear out.
#' @inheritParams eop
#' @return A fit of class `cyclelife_htrp`. See
#'   [predict()][predict.cyclelife_htrp], [eop()], [acceleration_factor()],
#'   [htrp-methods], [backtest()] and [report()].
#' @examples
#' fit <- htrp(capacity_ah / nominal_ah ~ arrhenius(temperature_c), simulated_knee)
#' fit
#' predict(fit, data.frame(temperature_c = 25), threshold = 0.8)
#' @export
htrp <- function(formula, data, trend = "knee", departure = TRUE, burn_in = 0, unit = "cell",
                 cycle = "cycle", threads = NULL, time = NULL, checkups = NULL) {
  trend <- check_choice(trend, c("knee", "loglinear", "power"))
  history <- check_whole_clock(as_history(formula, data, unit, cycle, time, checkups))
  design <- train_design(history$design, stress_levels(model_stress(history))$table)
  screened <- screen_history(check_some_capacity(drop_unmeasured(history)), capacity = TRUE)
  test <- htrp_records(check_cells(set_aside(screened)), check_count(burn_in, min = 0))
  x <- check_estimable(design_matrix(design, test$tested, "data"))
  extent <- check_fade(record_extent(test$records), design)
  hierarchy <- new_hierarchy(trend, test$records, extent, x, design, check_flag(departure))
  fit <- new_fit(c(
    list(
      call = portable_call(match.call(), "htrp"), design = design, data = history$data,
      cells = history$names, burn_in = burn_in, screened = count_flags(screened$flag),
      hierarchy = hierarchy,
      stress = take_rows(test$tested, vapply(test$records, function(x) x$levels[[1]], integer(1)))
    ),
    test, estimate_htrp(hierarchy, test$records, extent, threads)
  ), "cyclelife_htrp")
  fit$coefficients <- apply(coefficient_draws(fit), 2, stats::median)
  fit$coefficients[design$columns] <- colMeans(link_draws(fit))
  fit$doubts <- link_doubts(fit, x)
  for (doubt in fit$doubts) warn_cyclelife("{doubt}", class = "cyclelife_unsupported")
  with_outline(fit)
}

check_fade <- function(extent, design) {
  if (max(extent$loss) < 0.002) {
    stop_cyclelife(
      "{.code {response_label(design)}} has not faded in any cell: it is flat or rising.",
      i = "Life cannot be estimated yet. Test for longer or, if capacity rises at first, set
           {.arg burn_in}."
    )
  }
  extent
}

# Life is anchored at a loss that the typical cell reached, where the data fix it best, and no
# later than at 80 % of the initial capacity.
new_hierarchy <- function(kind, records, extent, x, design, departure) {
  anchor <- min(max(stats::median(extent$loss), 0.01), -log(0.8))
  lives <- rough_log_lives(records, extent, anchor)
  # Factors with a term for every level leave nothing to depart from.
  saturated <- nrow(x) == ncol(x) && length(design$levels) == length(design$variables)
  list(
    trend = list(kind = kind, anchor = anchor),
    centre = c(stats::median(extent$start), stats::median(lives), rep(0, shape_count(kind))),
    space = stress_space(x), length = stats::median(extent$age), greatest_loss = max(extent$loss),
    life_departs = departure && !saturated, shape_departs = departure
  )
}

estimate_htrp <- function(hierarchy, records, extent, threads) {
  result <- htrp_fit_cpp(
    htrp_problem(hierarchy, records), rough_log_lives(records, extent, hierarchy$trend$anchor),
    2000, integration_seed, new_executor(threads, "Fitting")
  )
  if (!result$converged || !all(is.finite(result$shared))) {
    stop_cyclelife(
      "The fit did not converge: no curves of this trend follow the cells.",
      i = "Plot the data, and look for cells that rise, jump or are in another unit.",
      class = "cyclelife_convergence"
    )
  }
  list(
    state = result$state, draws = result[c("shared", "scales")],
    error_covariance = result$error_covariance, log_likelihood = result$log_likelihood
  )
}

# Draws of the link's coefficients: the least-squares line through the tested levels' log lives.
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
  colnames(scales) <- paste0("sd_", rownames(scale_priors))
  problem <- htrp_problem(fit$hierarchy, fit$records[1])
  used <- setdiff(sort(unique(c(problem$shared_scale, problem$own_scale))), scale_number("known"))
  root <- if (anyNA(fit$error_covariance)) diag(0, 3) else chol(fit$error_covariance)
  errors <- exp(sweep(integration_normals(nrow(scales), 3) %*% root, 2, log(fit$state$errors), "+"))
  cbind(
    link_draws(fit), scales[, used, drop = FALSE],
    sigma = errors[, 1], rho = exp(-1 / errors[, 2]), sigma_white = errors[, 3]
  )
}

# Reasons, in words, not to extrapolate along the link.
link_doubts <- function(fit, x) {
  factors <- vapply(factor_variables(fit$design), deparse1, "", backtick = TRUE)
  numeric_terms <- setdiff(attr(fit$design$terms, "term.labels"), factors)
  doubts <- character()
  if (nrow(x) == ncol(x) && length(numeric_terms) > 0) {
    doubts <- paste0(
      "With ", nrow(x), " stress levels the link cannot be checked, so the intervals between and ",
      "beyond the levels rest on the prior. Test at one more level."
    )
  }
  slopes <- t(link_draws(fit))
  variables <- lapply(numeric_terms, function(term) columns_of(c(str2lang(term)), fit$tested))
  for (k in which(numeric_terms %in% colnames(x) & lengths(variables) == 1)) {
    stress <- fit$tested[[variables[[k]]]]
    if (!is.numeric(stress) || sum(unlist(variables) == variables[[k]]) > 1) next
    column <- match(numeric_terms[[k]], colnames(x))
    if (mean(slopes[column, ] * stats::cor(stress, x[, column]) < 0) < 0.95) {
      doubts <- c(doubts, paste0(
        "A higher ", variables[[k]], " does not clearly shorten life in this test, so it is no ",
        "basis for an extrapolation."
      ))
    }
  }
  doubts
}
