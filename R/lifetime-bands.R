# Where the likelihood has no maximum, each limit is a search of its own, and a plot wants hundreds.
# So its bands are found at a few shares, and joined by straight lines on probability paper. A lower
# limit is concave there and an upper one convex, so the band between those shares errs on the wide
# side. The band of reliability is the same band, read from the axis of time.

band_shares <- c(1e-4, 0.01, 0.1, 0.5, 0.9, 1 - 1e-4)

# The `limits` of lifetime_limits(), for plots. `kept` is an environment for the bands found so far.
with_interpolated_bands <- function(limits, analysis, kept) {
  family <- analysis$problem$family
  deviates <- family$quantile(band_shares)
  far <- 1e100
  # A row for each of those shares, on the scale of the model's line.
  band <- function(case, probs) {
    key <- paste(c(case$x, case$stratum, probs), collapse = " ")
    kept[[key]] <- kept[[key]] %||% limits$life(case, band_shares, probs)[, 3:4]
    pmin(pmax(to_location_scale(family, kept[[key]]), -far), far)
  }
  is_open <- function(case) !any(are_estimable(analysis, case, band_shares))
  interpolated <- limits
  interpolated$life <- function(case, p, probs, banded = p) {
    if (length(banded) <= 1 || !is_open(case)) {
      return(limits$life(case, p, probs, banded))
    }
    found <- apply(band(case, probs), 2, interpolate, x = deviates, at = family$quantile(p))
    cbind(NA, NA, matrix(from_location_scale(family, found), ncol = 2))
  }
  interpolated$working <- function(case, times, series, probs) {
    if (!is_open(case)) {
      return(limits$working(case, times, series, probs))
    }
    at <- to_location_scale(family, times)
    working <- apply(band(case, probs), 2, function(lives) {
      lives <- cummax(lives)
      place <- findInterval(at, lives)
      low <- pmin(pmax(place, 1), length(lives) - 1)
      z <- deviates[low] + diff(deviates)[low] * (at - lives[low]) / diff(lives)[low]
      z <- ifelse(place == 0, -Inf, ifelse(place == length(lives), Inf, z))
      exp(series * family$log_tail(z, FALSE))
    })
    cbind(NA, NA, matrix(working, ncol = 2))
  }
  interpolated
}
