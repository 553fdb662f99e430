#' @rdname diagnose
#' @export
autoplot.cyclelife_diagnosis <- function(object, type = c("residuals", "qq", "acf"), ...) {
  check_no_dots(...)
  if (missing(type) && !is.null(object[["lives"]])) type <- "lives"
  offered <- c("residuals", "qq", "acf")
  type <- check_choice(type, c(offered, "arrival", "lives"), offered = offered)
  if (type == "lives") {
    return(plot_agreement(object))
  }
  figure <- switch(type,
    residuals = plot_residuals(object$residuals) +
      ggplot2::labs(x = object[["clock"]] %||% "Cycle"),
    qq = plot_quantiles(object$residuals),
    acf = plot_autocorrelations(object$residuals),
    arrival = plot_arrivals(object$residuals) + ggplot2::labs(x = object[["clock"]] %||% "Cycle")
  )
  figure + stress_panels("level")
}

plot_residuals <- function(residuals) {
  residuals$response <- residuals$standardised
  residuals$cell <- cell_factor(residuals$cell)
  new_plot(residuals, .data$cycle) +
    cell_lines(residuals) +
    ggplot2::geom_hline(yintercept = 0, colour = ink$fit) +
    ggplot2::geom_hline(yintercept = c(-2, 2), colour = ink$fit, linetype = "dashed") +
    ggplot2::labs(
      y = "Standardised residual", title = "Residuals of each unit",
      caption = "If the model holds, the lines are noise, and 95 % lies between the dashes."
    )
}

plot_arrivals <- function(residuals) {
  if (is.null(residuals[["arrival"]])) {
    stop_cyclelife("Only {.fn atrp} and {.fn trp}, on capacities, have residuals of arrival times.")
  }
  residuals$response <- residuals$arrival
  residuals$cell <- cell_factor(residuals$cell)
  limit <- function(side) {
    edge <- ggplot2::aes(y = side * 2 * .data$arrival_sd, group = .data$cell)
    ggplot2::geom_line(edge, colour = ink$fit, linetype = "dashed")
  }
  new_plot(residuals, .data$cycle) +
    cell_lines(residuals) +
    ggplot2::geom_hline(yintercept = 0, colour = ink$fit) +
    limit(-1) +
    limit(1) +
    ggplot2::labs(
      y = "Arrival, less expected", title = "Residuals of arrival times",
      caption = "If the model holds, the lines are random walks, mostly between the dashes."
    )
}

# The k-th of n uniform values has a beta distribution, which gives the envelope.
quantile_envelope <- function(residuals) {
  rows <- residuals[is.finite(residuals$normal_score), c("level", "normal_score")]
  rows <- rows[order(rows$level, rows$normal_score), ]
  rank <- stats::ave(rows$normal_score, rows$level, FUN = seq_along)
  count <- stats::ave(rank, rows$level, FUN = length)
  score <- function(p) stats::qnorm(stats::qbeta(p, rank, count + 1 - rank))
  cbind(rows, expected = score(0.5), .pred_lower = score(0.025), .pred_upper = score(0.975))
}

plot_quantiles <- function(residuals) {
  new_plot(quantile_envelope(residuals), .data$expected) +
    prediction_band() +
    ggplot2::geom_abline(colour = ink$fit) +
    ggplot2::geom_point(ggplot2::aes(y = .data$normal_score), colour = "grey30", size = 0.6) +
    ggplot2::labs(
      x = "Expected normal score", y = "Observed normal score", title = "Q-Q plot of the errors",
      caption = "Band: a pointwise 95 % envelope. If the model holds, few points lie outside it."
    )
}

plot_autocorrelations <- function(residuals) {
  cells <- split(residuals, match(residuals$cell, unique(residuals$cell)))
  found <- do.call(rbind, lapply(cells, function(cell) {
    lags <- max(1, min(10, nrow(cell) %/% 3))
    data.frame(
      cell = cell$cell[[1]], level = cell$level[[1]], lag = seq_len(lags),
      value = autocorrelations(cell$standardised, cell$index, lags)$value
    )
  }))
  limit <- 2 / sqrt(nrow(residuals) / length(cells))
  new_plot(found, .data$lag, .data$value, group = cell_factor(.data$cell)) +
    ggplot2::geom_line(colour = ink$data, linewidth = 0.3) +
    ggplot2::geom_hline(yintercept = c(-limit, limit), colour = ink$fit, linetype = "dashed") +
    ggplot2::scale_x_continuous(breaks = seq(1, 10)) +
    ggplot2::labs(
      x = "Lag (observations)", y = "Autocorrelation", title = "Autocorrelation of each unit",
      caption = "If the errors are independent, 95 % lies between the dashes."
    )
}
