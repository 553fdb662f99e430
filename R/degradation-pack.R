# Packs, as the core takes them.

# Capacities in parallel add, and so do the reciprocals of resistances.
core_pack <- function(fit, pack = NULL) {
  scale <- fit$scale
  is_resistance <- scale$size && scale$direction == rises
  list(
    series = pack$series %||% 1, parallel = pack$parallel %||% 1,
    averaged = if (scale$log) "exponential" else if (is_resistance) "reciprocal" else "value",
    dead_value = if (is.null(fit[["sudden"]])) {
      0
    } else {
      to_working(scale, stats::median(fit$sudden$after))
    }
  )
}

check_pack_spread <- function(fit, pack) {
  stresses <- numeric_columns(fit$levels, fit$design$variables)
  unknown <- setdiff(names(pack$spread), stresses)
  if (length(unknown) > 0) {
    stop_cyclelife(
      "The pack has a spread of {some(unknown)}, which is no numeric stress of the model.",
      i = if (length(stresses) > 0) "Those are {some(stresses)}."
    )
  }
}

# For each stress in the `spread`, how far one of its sds moves the parameters under each draw. Only
# the smooth parts count: the cells of a pack do not differ as separate test conditions do.
spread_directions <- function(fit, schedule, spread) {
  hierarchy <- fit$hierarchy
  smooth <- Filter(
    function(block) block$kind == "term" || identical(block[["process"]], "life"), hierarchy$shared
  )
  # A small share of the sd keeps a stress such as a depth within its bounds.
  step <- 0.01
  lapply(names(spread), function(column) {
    moved <- schedule$sites
    for (k in which(schedule$rates > 0 | length(schedule$steps$visit) > 1)) {
      stress <- schedule$stress[[k]]
      from <- loss_coordinates(fit, k, stress)
      stress[[column]] <- stress[[column]] + step * spread[[column]]
      moved <- moved_sites(moved, k, loss_coordinates(fit, k, stress) - from)
    }
    at <- function(sites) site_parameters(hierarchy, sites, fit$draws$shared, names(smooth))
    (at(moved) - at(schedule$sites)) / step
  })
}

# `shifts` has a row for each site or, if the one site is a blend, for each of its points.
moved_sites <- function(sites, k, shifts) {
  blend <- sites[["blends"]][[1]][[k]]
  if (!is.null(blend)) {
    sites$blends[[1]][[k]]$points <- blend$points + shifts
    shifts <- blend$weights %*% shifts
  }
  sites$coordinates[[k]] <- sites$coordinates[[k]] + shifts
  sites
}
