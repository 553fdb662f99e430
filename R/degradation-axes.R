# The exposures of varying cells. Within one level, log life is taken to be linear in the stresses:
# its slopes are those along the principal axes of that level's stresses. The level's site, and one
# for each axis, are `blends` of points, so that the processes count at their means and their
# least-squares slopes.

most_axes <- 6
most_spell_points <- 6
most_blend_points <- 32

# An axis with less spread than this share of the tested range changes no rate.
least_axis_sd <- 0.01

# The `test` with its `axes`, and with the exposures of the varying `cells` in its records.
with_exposures <- function(test, cells) {
  varying <- which(lengths(cells) > 0)
  binned <- stage_bins(test)
  level <- test$records$steps$level[test$records$cells$first_step]
  exposures <- vector("list", length(cells))
  test$sites$blends <- vector("list", length(test$sites$batch))
  axes <- list()
  for (units in split(varying, level[varying])) {
    site <- level[[units[[1]]]]
    points <- lapply(units, function(unit) spell_points(test, unit, cells[[unit]]$stages, binned))
    frames <- lapply(
      seq_along(test$units), function(k) principal_axes(lapply(points, function(x) x$losses[[k]]))
    )
    sites <- axis_sites(take_sites(test$sites, site), frames)
    for (k in seq_along(frames)) test$sites$coordinates[[k]][site, ] <- sites$coordinates[[k]][1, ]
    test$sites$blends[[site]] <- sites$blends[[1]]
    numbers <- length(parts_of(axes, "batch")) + seq_along(sites$batch[-1])
    axes <- c(axes, list(take_sites(sites, -1)))
    exposures[units] <- Map(function(own, cell) {
      list(
        ends = own$ends, axes = numbers, losses = Map(points_along, own$losses, frames),
        last = cell$last
      )
    }, points, cells[units])
  }
  test$axes <- do.call(join_sites, axes)
  test$records$exposures <- exposures
  test
}

# A function that gives the clusters of a stage's stresses for loss `k`. Cells share their stages.
stage_bins <- function(test) {
  known <- list()
  function(stage, k) {
    key <- paste(stage$key, k)
    load <- stage$loads[[k]]
    known[[key]] <<- known[[key]] %||%
      clustered(loss_coordinates(test, k, load$stress, "duties"), load$amount, 400)
    known[[key]]
  }
}

# The `ends` of a cell's spells, and for each of the `losses` a table of points: their
# `coordinates`, their `spell` and their `amount`. The amounts of a spell sum to what the cell's
# clock measured.
spell_points <- function(test, unit, stages, binned) {
  record <- take_records(test$records, unit)
  clocks <- rbind(0, record$observations$time, record$cells$end)
  losses <- lapply(seq_len(ncol(clocks)), function(k) {
    gained <- pmax(diff(clocks[, k]), 0)
    if (!any(gained > 0)) {
      return(NULL)
    }
    found <- lapply(stages, function(stage) {
      load <- stage$loads[[k]]
      bins <- binned(stage, k)
      times <- pmin(pmax(clocks[, 1], stage$from), stage$to)
      passed <- passed_by(load, load$period, times, bins$cluster)
      amounts <- passed[, -1, drop = FALSE] - passed[, -length(times), drop = FALSE]
      # A clock may have run in a spell in which the log has no throughput.
      empty <- colSums(amounts) < 1e-9 * gained & diff(times) > 0
      amounts[, empty] <- 1e-9 * bins$weight
      list(centre = bins$centre, amounts = amounts)
    })
    amounts <- do.call(rbind, lapply(found, `[[`, "amounts"))
    amounts <- t(t(amounts) * gained / pmax(colSums(amounts), 1e-300))
    used <- which(amounts > 1e-9 * gained[col(amounts)], arr.ind = TRUE)
    centres <- do.call(rbind, lapply(found, `[[`, "centre"))
    record_table(
      spell = used[, 2], amount = amounts[used], coordinates = take_values(centres, used[, 1])
    )
  })
  list(ends = clocks[-1, 1], losses = losses)
}

# Of the `points` of a level's cells: their `mean`, the `rotation` to their axes and the `sds` along
# those, and the blends' `points`, `weights` and `slopes`. The last has a column for each site.
# NULL if the loss's clock did not run.
principal_axes <- function(points) {
  x <- do.call(rbind, lapply(points, `[[`, "coordinates"))
  if (NROW(x) == 0) {
    return(NULL)
  }
  weights <- parts_of(points, "amount") / sum(parts_of(points, "amount"))
  frame <- list(mean = colSums(x * weights), rotation = matrix(0, ncol(x), 0), sds = numeric())
  if (ncol(x) > 0) {
    parts <- eigen(crossprod(t(t(x) - frame$mean) * sqrt(weights)), symmetric = TRUE)
    kept <- utils::head(which(parts$values > least_axis_sd^2), most_axes)
    frame[c("rotation", "sds")] <- list(
      parts$vectors[, kept, drop = FALSE], sqrt(parts$values[kept])
    )
  }
  bins <- clustered(standardised(x, frame), weights, most_blend_points)
  frame$points <- unit_free(group_sums(x * weights, bins$cluster) / bins$weight)
  slopes <- if (length(frame$sds) > 0) {
    bins$centre %*% solve(
      crossprod(bins$centre * sqrt(bins$weight)) + diag(1e-9, length(frame$sds))
    )
  }
  c(frame, list(weights = bins$weight, slopes = bins$weight * cbind(0 * bins$weight, slopes)))
}

standardised <- function(x, frame) t(crossprod(frame$rotation, t(x) - frame$mean) / frame$sds)

# A level's `site` at its true mean, and then one for each axis. A loss with fewer axes stays there.
axis_sites <- function(site, frames) {
  count <- 1 + max(lengths(lapply(frames, `[[`, "sds")))
  sites <- take_sites(site, rep(1, count))
  sites$blends <- rep(list(list()), count)
  for (k in which(lengths(frames) > 0)) {
    frame <- frames[[k]]
    loss <- names(sites$coordinates)[[k]]
    column <- replace(seq_len(count), seq_len(count) > ncol(frame$slopes), 1)
    shifts <- rbind(numeric(length(frame$mean)), t(frame$rotation) * frame$sds)
    sites$coordinates[[k]] <- unit_free(t(t(take_values(shifts, column)) + frame$mean))
    for (row in if (length(frame$sds) > 0) seq_len(count)) {
      sites$blends[[row]][[loss]] <- list(
        points = frame$points, weights = frame$weights, time_shares = frame$weights,
        slopes = frame$slopes[, column[[row]]]
      )
    }
  }
  sites
}

# A few points for each spell, which keep the mean and the variance of its stresses on each axis.
points_along <- function(points, frame) {
  if (NROW(points) == 0) {
    return(list(spell = integer(), amount = numeric(), along = matrix(0, 0, 0)))
  }
  along <- standardised(points$coordinates, frame)
  bins <- clustered(t(t(along) * frame$sds), points$amount, most_spell_points, points$spell)
  spell <- points$spell[match(seq_along(bins$weight), bins$cluster)]
  centre <- t(t(bins$centre) / frame$sds)
  in_spell <- function(x, weights, spells) {
    take_values(group_sums(x * weights, spells) / group_sums(weights, spells)[, 1], spell)
  }
  mean <- in_spell(centre, bins$weight, spell)
  wanted <- pmax(in_spell(along^2, points$amount, points$spell) - mean^2, 0)
  found <- in_spell((centre - mean)^2, bins$weight, spell)
  # Where the clusters hardly part along an axis, its spread is too small to matter.
  stretch <- pmin(sqrt(wanted / pmax(found, 1e-12)), 2)
  list(
    spell = spell, amount = signif(bins$weight, 9),
    along = unit_free(mean + (centre - mean) * stretch)
  )
}

# The fit's levels, and then its axes.
path_sites <- function(fit) {
  if (is.null(fit[["axes"]])) fit$sites else join_sites(fit$sites, fit$axes)
}

# For each of the `records`, the sites that its path needs, among those of a fit with so many
# `levels`.
record_sites <- function(records, levels) {
  visited <- visited_levels(records)
  if (is.null(records[["exposures"]])) {
    return(visited)
  }
  Map(function(own, exposure) c(own, levels + exposure$axes), visited, records$exposures)
}

is_varying <- function(records) {
  lengths(records[["exposures"]] %||% vector("list", nrow(records$cells))) > 0
}

# The same for the `record` of one cell.
own_sites <- function(fit, record) {
  c(unique(record$steps$level), length(fit$sites$batch) + record[["exposures"]][[1]]$axes)
}
