# How the lives of degradation models that share cells correlate.

least_shared_cells <- 8
most_shared_cells <- 400
correlation_draws <- 1000

# The `pairs` of causes, each with its count of shared `cells`, and draws of the `correlations`: a
# column holds a whole matrix. Each cause also has its `scores`, from shown_scores().
correlate_causes <- function(causes, threshold) {
  count <- length(causes)
  places <- which(upper.tri(diag(count)), arr.ind = TRUE)
  pairs <- data.frame(first = names(causes)[places[, 1]], second = names(causes)[places[, 2]])
  pairs$cells <- integer(nrow(pairs))
  draws <- matrix(c(diag(count)), count^2, correlation_draws)
  scores <- matrix(rep(0:1, count), 2, dimnames = list(c("mean", "sd"), names(causes)))
  for (k in seq_len(nrow(pairs))) {
    both <- places[k, ]
    units <- shared_cells(causes[[both[[1]]]], causes[[both[[2]]]])
    if (length(units[[1]]) >= least_shared_cells) {
      pairs$cells[[k]] <- length(units[[1]])
      units <- lapply(units, `[`, even_rows(seq_along(units[[1]]), most_shared_cells))
      shares <- rank(fixed_normals(1, correlation_draws, k)[1, ]) / (correlation_draws + 1)
      lives <- Map(relative_lives, causes[both], threshold[both], units)
      scores[, both] <- unlist(Map(shown_scores, lives, causes[both], threshold[both], units))
      found <- drawn_correlation(causes[both], lives, units, shares)
      draws[both + count * (rev(both) - 1), ] <- rep(found, each = 2)
    }
  }
  if (count > 2) draws <- apply(draws, 2, function(x) nearest_correlation(matrix(x, count)))
  list(pairs = pairs, correlations = draws, scores = scores)
}

# The numbers, in each fit, of the laboratory cells that have one name and the same stresses in
# both.
shared_cells <- function(first, second) {
  stresses <- intersect(first$design$variables, second$design$variables)
  keys <- lapply(list(first, second), function(fit) {
    history <- model_history(fit)
    key <- paste(exact_labels(fit$cells), stress_labels(fit$stress[stresses]))
    replace(key, field_cells(history) | is.na(last_times(history)), NA)
  })
  lapply(keys, match, x = setdiff(intersect(keys[[1]], keys[[2]]), NA))
}

# The posterior's quantiles at the `shares`, from Fisher's z and a uniform prior. Normal scores keep
# a life that is far off, or infinite, from deciding it.
drawn_correlation <- function(causes, lives, units, shares) {
  logs <- do.call(cbind, lapply(lives, `[[`, "log_ratio"))
  condition <- stress_levels(take_rows(causes[[1]]$stress, units[[1]]))$index
  # What a whole condition shares is no scatter of its cells, where there are replicates to tell.
  if (max(condition) <= nrow(logs) / 2) {
    logs <- logs - apply(logs, 2, stats::ave, condition)
    freedom <- nrow(logs) - max(condition) - 2
  } else {
    freedom <- nrow(logs) - length(causes[[1]]$design$variables) - 3
  }
  scores <- stats::qnorm((apply(logs, 2, rank) - 3 / 8) / (nrow(logs) + 1 / 4))
  seen <- sum(scores[, 1] * scores[, 2]) / sqrt(prod(colSums(scores^2)))
  # Lives that are all alike, as infinite ones are, show nothing.
  precision <- if (is.finite(seen)) max(freedom, 1) else 0
  z <- seq(-4, 4, by = 0.005)
  centre <- atanh(min(max(seen, -0.999, na.rm = TRUE), 0.999))
  weighted_quantile(tanh(z), exp(-precision * (z - centre)^2 / 2) / cosh(z)^2, shares)
}

# Each cell's life, as it showed it or as its record forecasts it, beside that of a new cell in its
# place: the `log_ratio` to the median, and its normal `score` in that distribution.
relative_lives <- function(fit, threshold, units) {
  fit <- laboratory_fit(fit)
  deviates <- seq(-3, 3, by = 0.5)
  log_lives <- function(seen, deviates) {
    found <- suppressWarnings(predict_cells(
      fit, fit, units, seen, threshold = threshold, type = "quantile",
      probs = stats::pnorm(deviates)
    ), "cyclelife_warning")
    log(pmin(pmax(found, 1e-12), 1e12))
  }
  own <- log_lives(TRUE, 0)[, 1]
  new <- log_lives(FALSE, deviates)
  score <- function(row) {
    if (all(new[row, ] == new[[row, 1]])) 0 else interpolate(new[row, ], deviates, own[[row]])
  }
  data.frame(log_ratio = own - new[, deviates == 0], score = vapply(seq_along(own), score, 0))
}

# The mean and the sd of the scores, which are 0 and 1 if the fit describes the lives that its cells
# showed. Forecasts scatter less than lives do, so the sd is never taken to be less, and too few
# failures show nothing.
shown_scores <- function(lives, fit, threshold, units) {
  if (sum(cell_lives(fit, threshold)$failed[units], na.rm = TRUE) < least_shared_cells) {
    return(c(0, 1))
  }
  c(mean(lives$score), max(stats::sd(lives$score), 1))
}

# Correlations that were estimated pair by pair need not belong to one matrix.
nearest_correlation <- function(x) {
  parts <- eigen(x, symmetric = TRUE)
  stats::cov2cor(parts$vectors %*% (pmax(parts$values, 1e-3) * t(parts$vectors)))
}

# A row for each pair whose correlation was estimated, and a column for each draw.
pair_correlations <- function(fit) {
  pairs <- fit$pairs[fit$pairs$cells > 0, ]
  causes <- names(fit[["threshold"]])
  rows <- match(pairs$first, causes) + length(causes) * (match(pairs$second, causes) - 1)
  names <- paste0("correlation(", pairs$first, ", ", pairs$second, ")", recycle0 = TRUE)
  `rownames<-`(take_values(fit$correlations, rows), names)
}

describe_correlations <- function(fit) {
  pairs <- fit$pairs[fit$pairs$cells > 0, ]
  draws <- pair_correlations(fit)
  vapply(seq_len(nrow(pairs)), function(k) {
    found <- format_number(round(stats::quantile(draws[k, ], c(0.5, 0.025, 0.975)), 2))
    paste0(
      "In ", counted(pairs$cells[[k]], "cell"), ", the lives by ", pairs$first[[k]], " and by ",
      pairs$second[[k]], " have a correlation of ", found[[1]], " (95 % credible interval ",
      found[[2]], " to ", found[[3]], ")."
    )
  }, "")
}

# NULL if no cause is assumed to be independent of another.
describe_independence <- function(fit) {
  names <- names(fit$causes)
  pairs <- utils::combn(names, 2, paste, collapse = " and ")
  assumed <- setdiff(pairs, paste(fit$pairs$first, "and", fit$pairs$second)[fit$pairs$cells > 0])
  if (length(assumed) > 0) {
    which <- if (length(assumed) == length(pairs)) {
      "all causes"
    } else {
      paste(assumed, collapse = ", and for ")
    }
    paste0(
      "Independence is assumed for ", which, ": only degradation models of at least ",
      least_shared_cells, " shared cells can show a correlation."
    )
  }
}
