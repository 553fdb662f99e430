# A loss's stresses, and the Gaussian processes over them that carry the lack of fit.

# Each of the `terms`, from stress_terms(), with what the test adds to it. A term's coordinate is
# its distance from the `middle` of its tested values, in units of its `span`. The tested values lie
# within a `reach` of the middle, and predictions are `trusted` somewhat further.
with_tested_ranges <- function(terms, x, priors) {
  low <- vapply(seq_len(ncol(x)), function(k) min(x[, k]), 0)
  high <- vapply(seq_len(ncol(x)), function(k) max(x[, k]), 0)
  span <- pmax(high - low, terms$least_span)
  # A term that was not varied is measured by its known effect on life.
  span[span == 0] <- 1 / pmax(abs(priors$mean), priors$sd, 1e-9)[span == 0]
  reach <- (high - low) / span / 2
  cbind(
    terms[c("term", "unit")],
    middle = (low + high) / 2, span = span, reach = reach,
    # A known coefficient is given in order to extrapolate.
    trusted = reach + stress_reach * ifelse(is.na(priors$mean), 1, 2),
    prior_mean = replace(priors$mean, is.na(priors$mean), 0)
  )
}

coordinates <- function(terms, x) {
  points <- unit_free(unname(t((t(x) - terms$middle) / terms$span)))
  # The stresses of a loss whose clock stands still do not matter.
  replace(points, is.na(points), 0)
}

# Sites are levels of stress as the hierarchy sees them: their `coordinates` for each loss, how many
# `clocks` run at each, and each one's `batch` by number, which is NA for none. Some also have the
# id of their `duty`, and the `blends` of points that they stand for.
new_sites <- function(hierarchy, terms, active, batch = NA) {
  found <- Map(function(loss, x) coordinates(loss$terms, x), hierarchy$losses, terms)
  count <- nrow(terms[[1]])
  clocks <- rowSums(matrix(active, count, length(terms)))
  list(coordinates = found, clocks = clocks, batch = rep_len(batch, count))
}

take_sites <- function(sites, rows) {
  c(
    list(coordinates = lapply(sites$coordinates, take_values, rows)),
    lapply(
      sites[intersect(c("clocks", "batch", "duty", "setting", "blends"), names(sites))], `[`, rows
    )
  )
}

join_sites <- function(...) {
  all <- list(...)
  joined <- list(
    coordinates = do.call(Map, c(rbind, lapply(all, `[[`, "coordinates"))),
    clocks = parts_of(all, "clocks"), batch = unlist(lapply(all, `[[`, "batch"))
  )
  given <- unlist(lapply(all, names))
  if ("duty" %in% given) joined$duty <- unlist(lapply(all, site_duties))
  if ("setting" %in% given) joined$setting <- unlist(lapply(all, site_settings))
  if ("blends" %in% given) {
    joined$blends <- do.call(
      c, lapply(all, \(x) x[["blends"]] %||% vector("list", length(x$batch)))
    )
  }
  joined
}

# Sites in the middle of the tested stresses.
middle_sites <- function(hierarchy, count = 1) {
  middles <- lapply(hierarchy$losses, function(loss) matrix(0, count, nrow(loss$terms)))
  list(coordinates = middles, batch = rep(NA, count))
}

distinct_points <- function(points) {
  points[!duplicated(stress_levels(as.data.frame(points))$index), , drop = FALSE]
}

# A cycled cell cannot tell its calendar loss's departures from its cycling loss's, and each way of
# sharing them would be a mode. So a loss's process rests on the levels with the fewest `clocks`. At
# the others, the other losses hold what it leaves open, as the process `with_more_clocks` shows.
loss_process <- function(kernel, points, clocks) {
  carried_by <- function(rows) {
    tested <- distinct_points(take_values(points, rows))
    sparse_process(kernel, spread_out(tested, kernel[["inducing_points"]]), tested)
  }
  fewest <- clocks == min(clocks)
  if (all(fewest)) {
    return(carried_by(fewest))
  }
  c(carried_by(fewest), list(clocks = min(clocks), with_more_clocks = carried_by(clocks > 0)))
}

# A root of the covariance that a loss's process leaves open among `points`, with so many `clocks`.
open_root <- function(process, points, clocks) {
  root <- remainder_root(process, points)
  more <- which(clocks > process[["clocks"]])
  if (length(more) > 0) root[more, ] <- remainder_root(process$with_more_clocks, points)[more, ]
  root
}

# The same among `sites`, for those that are `unseen`. A blend has the mean over its points.
site_root <- function(process, sites, loss, unseen) {
  blends <- lapply(sites[["blends"]], `[[`, loss)
  blended <- which(lengths(blends) > 0 & unseen)
  if (length(blended) == 0) {
    return(open_root(process, sites$coordinates[[loss]], sites$clocks) * unseen)
  }
  plain <- setdiff(which(unseen), blended)
  blends <- blends[blended]
  points <- do.call(
    rbind, c(list(take_values(sites$coordinates[[loss]], plain)), lapply(blends, `[[`, "points"))
  )
  root <- open_root(process, points, c(sites$clocks[plain], parts_of(blends, "clocks")))
  site <- c(plain, rep(blended, lengths(lapply(blends, `[[`, "weights"))))
  means <- group_sums(
    root * c(rep(1, length(plain)), parts_of(blends, "weights")), site, length(unseen)
  )
  covariance_root(tcrossprod(means)) * unseen
}

# A process is carried by its values at `inducing` points, whose covariance has the Cholesky `root`.
# With more tested levels than such points, it has `missed` some variance there, on average.
sparse_process <- function(kernel, inducing, tested) {
  process <- list(kernel = kernel, inducing = inducing)
  if (ncol(tested) == 0) {
    return(c(process, missed = 0))
  }
  covariance <- matern_covariance(inducing, inducing, kernel)
  process$root <- chol(covariance + diag(1e-10, nrow(inducing)))
  carried <- mean(rowSums(process_basis(process, spaced(tested))^2))
  c(process, missed = process_variance(process) - carried)
}

process_variance <- function(process) sum(process$kernel[c("slow_variance", "quick_variance")])

# The process at `points`, given independent standard normals for its inducing points.
process_basis <- function(process, points) {
  covariance <- matern_covariance(process$inducing, points, process$kernel)
  unit_free(t(backsolve(process$root, covariance, transpose = TRUE)))
}

# A root of the process's covariance among `points`, given its values at the inducing points. The
# cells' own effects already hold what those miss at a tested level.
remainder_root <- function(process, points) {
  left <- matern_covariance(points, points, process$kernel) -
    tcrossprod(process_basis(process, points))
  covariance_root(left, process$missed + 1e-6)
}

# The symmetric root, once so much variance is `taken` from each direction.
covariance_root <- function(covariance, taken = 0) {
  parts <- eigen(covariance, symmetric = TRUE)
  parts$vectors %*% (sqrt(pmax(parts$values - taken, 0)) * t(parts$vectors))
}

spaced <- function(points) points[even_rows(seq_len(nrow(points)), 200), , drop = FALSE]
