#' Examine a stacked ensemble
#'
#' `compare_members()` scores each member of a [soh_bcnn()] fit, and each way to weight them, beside
#' the forecast that capacity will not change. `noise_sensitivity()` shows what noise does to the
#' forecasts. Give them cells that the fit has not seen. `autoplot()` draws either result.
#'
#' @param fit A fit from [soh_bcnn()].
#' @inheritParams soh_bcnn
#' @param sd A numeric vector of standard deviations: shares of each input's range, or the sizes of
#'   the channel of noise. For the channel the default is 0, 0.1, 0.2, 0.5 and 1.
#' @param of A string: `"inputs"` adds normal noise to voltage and temperature, and `"channel"`
#'   changes the noise of the paper's equation 4, as its Figure 9 does. `NULL` is the channel for a
#'   published fit, and otherwise the inputs.
#' @param level A number between 0 and 1: the level of the intervals.
#' @param object A result of one of these functions.
#' @param ... Must be empty.
#' @return A data frame with a row for each `model` (with its trained `weight`) or each `sd`, and
#'   the columns `rmse`, `r_squared`, `nll`, `crps`, `picp`, `miscalibration` and `sharpness` of
#'   [score()]. `noise_sensitivity()` splits the sharpness into an `epistemic` part, which is the
#'   spread of the networks' means, and the `aleatoric` rest.
#' @examples
#' parts <- split(simulated_fleet$records, simulated_fleet$records$cell == "F01")
#' fit <- soh_bcnn(parts[[1]], simulated_fleet$cycles, epochs = 30)
#' compare_members(fit, parts[[2]][parts[[2]]$cycle < 30, ], simulated_fleet$cycles)
#' @export
compare_members <- function(fit, records, cycles, level = 0.95, threads = NULL,
                            weights = c("trained", "online")) {
  online <- check_choice(weights, c("trained", "online")) == "online"
  test <- scored_discharges(fit, records, cycles)
  normals <- member_normals(fit, test$series, test$starts, threads)
  alone <- lapply(stats::setNames(nm = names(fit$models)), function(x) (names(fit$models) == x) + 0)
  mixtures <- lapply(alone, mix_members, normals = normals)
  for (stacking in setdiff(names(fit$weights), "none")) {
    outcomes <- if (online) list2DF(test[c("cell", ".observed")])
    mixtures[[stacking_labels[[stacking]]]] <- combine_members(fit, normals, stacking, outcomes)
  }
  rows <- lapply(mixtures, score_mixture, test$.observed, level)
  naive <- suppressWarnings(score(test$.naive, test$.observed), "cyclelife_warning")
  result <- do.call(rbind, c(unname(rows), list(naive[names(rows[[1]])])))
  weight <- unname(fit$weights[[fit$stacking]])[seq_len(nrow(result))]
  new_table(cbind(model = c(names(rows), "no change"), weight, result), "cyclelife_members")
}

#' @rdname compare_members
#' @export
noise_sensitivity <- function(fit, records, cycles, sd = c(0, 0.01, 0.02, 0.05, 0.1), level = 0.95,
                              threads = NULL, of = NULL) {
  test <- scored_discharges(fit, records, cycles)
  of <- of %||% if (isTRUE(fit$published)) "channel" else "inputs"
  of <- check_choice(of, noisy_parts)
  if (of == "channel" && missing(sd)) sd <- c(0, 0.1, 0.2, 0.5, 1)
  check_that(is.numeric(sd) && length(sd) > 0 && all(sd >= 0 & sd < Inf), sd, "0 or more", "sd")
  normals_at <- (if (of == "channel") with_channel_noise else with_input_noise)(fit, test, threads)
  rows <- lapply(sd, function(size) {
    mixture <- combine_members(fit, normals_at(size))
    scores <- score_mixture(mixture, test$.observed, level)
    aleatoric <- sqrt(mean(mixture$sd^2 %*% mixture$w))
    cbind(sd = size, scores, epistemic = sqrt(max(scores$sharpness^2 - aleatoric^2, 0)), aleatoric)
  })
  structure(new_table(do.call(rbind, rows), "cyclelife_sensitivity"), of = if (of == "channel") of)
}

noisy_parts <- c("inputs", "channel")

# Each gives the members' normals as a function of the size of the noise.
with_input_noise <- function(fit, test, threads) {
  measured <- c((names(fit$scaler$range) != "time_s") * fit$scaler$range / fit$scaler$spread, 0)
  noise <- stats::rnorm(length(test$series)) * measured
  function(size) member_normals(fit, test$series + size * noise, test$starts, threads)
}

with_channel_noise <- function(fit, test, threads) {
  function(size) {
    fit$network$noise <- size
    member_normals(fit, test$series, test$starts, threads)
  }
}

scored_discharges <- function(fit, records, cycles) {
  check_that(inherits(fit, "cyclelife_bcnn"), fit, "a fit from soh_bcnn()", "fit")
  new <- new_discharges(fit, records, "records")
  truth <- cell_outcomes(fit, take_rows(new$keys, new$known), cycles)
  kept <- !is.na(truth$.observed)
  c(take_rows(truth, kept), list(series = new$series, starts = new$starts[kept]))
}

score_mixture <- function(mixture, truth, level) {
  predictive <- do.call(mixture_predictive, mixture)
  scores <- score(predictive$distribution(), truth, level)
  scores[c("rmse", "r_squared")] <- score(predictive$point, truth)[c("rmse", "r_squared")]
  scores[c("rmse", "r_squared", "nll", "crps", "picp", "miscalibration", "sharpness")]
}

#' @rdname compare_members
#' @export
autoplot.cyclelife_members <- function(object, ...) {
  check_no_dots(...)
  weight <- ifelse(is.na(object$weight), "", paste0("  (", round(100 * object$weight), " %)"))
  plot_ranking(paste0(object$model, weight), object$rmse, 0, object$rmse, nrow(object)) +
    ggplot2::labs(x = "RMSE of the next capacity (Ah)", title = "Members, with their weights")
}

#' @rdname compare_members
#' @export
autoplot.cyclelife_sensitivity <- function(object, ...) {
  check_no_dots(...)
  parts <- c(RMSE = "rmse", `Epistemic spread` = "epistemic", `Aleatoric spread` = "aleatoric")
  rows <- data.frame(
    sd = object$sd, value = unlist(object[parts], use.names = FALSE),
    part = in_order(rep(names(parts), each = nrow(object)))
  )
  words <- if (is.null(attr(object, "of"))) {
    c(x = "Noise, as a share of the input's range", source = "noise in voltage and temperature")
  } else {
    c(x = "Standard deviation of the channel", source = "the channel of noise")
  }
  new_plot(rows, .data$sd, .data$value, colour = .data$part, linetype = .data$part) +
    ggplot2::geom_line() +
    ggplot2::geom_point() +
    series_scales(3) +
    ggplot2::labs(
      x = words[["x"]], y = "Capacity (Ah)", colour = NULL, linetype = NULL,
      title = paste("Sensitivity to", words[["source"]])
    )
}
