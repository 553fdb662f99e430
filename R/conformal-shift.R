# Whether new cells are unlike those that calibrated a fit.
#
# A cell's novelty is its Mahalanobis distance from the others, on standardised features. A ridge
# keeps it defined when there are more features than cells.

new_reference <- function(x) {
  rows <- nrow(x)
  centred <- sweep(x, 2, colMeans(x))
  precision <- solve(crossprod(centred) + diag(0.1 * rows, ncol(x)))
  # Each row against all the others, by the Sherman-Morrison formula.
  leverage <- rowSums(centred %*% precision * centred) * rows / (rows - 1)
  list(
    centre = colMeans(x), precision = precision,
    novelty = sqrt(leverage / (1 - leverage) * rows / (rows - 1))
  )
}

# A few cells of a new batch give its centre, but too little to measure its spread.
recentre_reference <- function(reference, x) {
  reference$centre <- colMeans(x)
  reference$novelty <- novelty(reference, x) * nrow(x) / (nrow(x) - 1)
  reference
}

novelty <- function(reference, x) {
  centred <- t(t(x) - reference$centre)
  sqrt(rowSums(centred %*% reference$precision * centred))
}

check_shift <- function(reference, x, data, unit) {
  if (!is.null(reference) && nrow(x) > 0) {
    warn_if_novel(novelty(reference, x), reference$novelty, data, unit)
  }
}

# A batch is shifted if its cells outrank the `known` ones in novelty, and a single cell if it lies
# far beyond all of them.
warn_if_novel <- function(scores, known, data, unit) {
  if (length(scores) == 0) {
    return(invisible())
  }
  distinct <- unique(scores)
  p_value <- stats::wilcox.test(distinct, known, "greater", exact = FALSE)$p.value
  far <- scores > max(known) * (1.5 + 10 / length(known))
  if (p_value >= 0.005 && !any(far)) {
    return(invisible())
  }
  warn_cyclelife(
    if (p_value < 0.005) {
      "The new cells are unlike those that calibrated the fit (p = {format_number(p_value, 2)})."
    } else {
      "The features of {name_rows(data, far, unit)} are far from all that calibrated the fit."
    },
    i = "Their intervals may not hold. Finish ten or so of them, and call {.fn recalibrate}.",
    class = "cyclelife_shift"
  )
}
