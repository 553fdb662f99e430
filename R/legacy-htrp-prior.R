# The structure of a saved fit: how shared and own effects make a curve's parameters,
# which are the log initial capacity, the log characteristic life and the shape.

capacity_row <- 1
life_row <- 2

# The rows of a fit's draws of the scales.
scale_names <- c(
  "known", "bend", "level_capacity", "level_life", "level_shape", "level_knee", "cell_capacity",
  "cell_life", "cell_shape", "cell_knee"
)

scale_number <- function(name) match(name, scale_names)

shape_count <- function(kind) c(knee = length(htrp_knots_cpp()), power = 1, loglinear = 0)[[kind]]

# Curves that agree early may still part at their knees, so the shape past a loss of 10 % has
# scales of its own.
shape_scales <- function(kind, tier) {
  late <- if (kind == "knee") htrp_knots_cpp() > 0.1 else rep(FALSE, shape_count(kind))
  sprintf("%s_%s", tier, ifelse(late, "knee", "shape"))
}

# A level's or a cell's departure in shape changes gradually from knot to knot.
shape_loadings <- function(count) {
  if (count == 0) matrix(0, 0, 0) else t(chol(0.7^abs(outer(seq_len(count), seq_len(count), "-"))))
}

# The common shape is a random walk over the knots, both ways from the anchor. Past the observed
# fade the walk goes on unseen, which is what widens an extrapolation in age.
walk_loadings <- function(trend) {
  count <- shape_count(trend$kind)
  if (count < 2) {
    return(matrix(0, count, 0))
  }
  home <- which.min(abs(log(htrp_knots_cpp() / trend$anchor)))
  steps <- outer(seq_len(count), seq_len(count - 1), ">")
  sweep(steps, 2, steps[home, ])
}

# Rounding makes the coordinates, and so the draws, the same in any unit of stress.
stress_coordinates <- function(space, x) {
  round(unname(t((t(x[, -1, drop = FALSE]) - space$middle) / space$span)), 9)
}

# The covariance of the departure: a slow bend, and smaller changes from level to level.
# Both are Matern kernels, so the departure is smooth in stress.
departure_kernel <- function(x, y) {
  slow <- distances(x, y) * sqrt(5) / 1.5
  quick <- distances(x, y) * sqrt(3) / 0.25
  4 * (1 + slow + slow^2 / 3) * exp(-slow) + 0.15 * (1 + quick) * exp(-quick)
}

departure_basis <- function(points, anchors) {
  if (nrow(anchors) == 0) {
    return(matrix(0, nrow(points), 0))
  }
  root <- chol(departure_kernel(anchors, anchors) + diag(1e-10, nrow(anchors)))
  t(backsolve(root, departure_kernel(anchors, points), transpose = TRUE))
}

# The columns of the shared effects at one point of the stress space, in named blocks. Each has the
# `rows` of the parameters that it moves, its `loadings` on them, and its `scale`.
shared_blocks <- function(hierarchy, point) {
  shapes <- life_row + seq_len(shape_count(hierarchy$trend$kind))
  point <- matrix(point, 1)
  other <- departure_basis(point, hierarchy$space$other_anchors)
  life <- departure_basis(point, hierarchy$space$life_anchors)
  block <- function(rows, loadings, scale) {
    list(rows = rows, loadings = loadings, scale = rep_len(scale, ncol(loadings)))
  }
  list(
    capacity = block(capacity_row, matrix(0.2), "known"),
    link = block(life_row, 10 * cbind(1, point), "known"),
    exponent = block(shapes, matrix(0.7, length(shapes), min(length(shapes), 1)), "known"),
    bend = block(shapes, walk_loadings(hierarchy$trend), "bend"),
    capacity_link = block(capacity_row, 0.1 * point, "known"),
    level_capacity = block(capacity_row, other, "level_capacity"),
    level_life = block(
      life_row, life[, rep(hierarchy$life_departs, ncol(life)), drop = FALSE], "level_life"
    ),
    level_shape = block(
      shapes,
      other[, rep(hierarchy$shape_departs, ncol(other)), drop = FALSE] %x%
        shape_loadings(length(shapes)),
      shape_scales(hierarchy$trend$kind, "level")
    )
  )
}

# The matrix that takes the shared effects to the parameters at one point.
level_loadings <- function(point, hierarchy) {
  size <- length(hierarchy$centre)
  do.call(cbind, lapply(unname(shared_blocks(hierarchy, point)), function(block) {
    columns <- matrix(0, size, ncol(block$loadings))
    columns[block$rows, ] <- block$loadings
    columns
  }))
}

cell_loadings <- function(hierarchy) {
  loadings <- diag(length(hierarchy$centre))
  loadings[-(1:2), -(1:2)] <- shape_loadings(length(hierarchy$centre) - 2)
  loadings
}

# The scale of each column of cell_loadings(), for cells or for levels.
effect_scales <- function(hierarchy, tier) {
  scale_number(c(paste0(tier, c("_capacity", "_life")), shape_scales(hierarchy$trend$kind, tier)))
}

# The input of the core, for some of the cells.
htrp_problem <- function(hierarchy, records) {
  used <- sort(unique(unlist(lapply(records, `[[`, "levels"))))
  points <- hierarchy$space$tested[used, , drop = FALSE]
  blocks <- shared_blocks(hierarchy, points[1, ])
  list(
    trend = hierarchy$trend, centre = hierarchy$centre,
    levels = lapply(seq_along(used), function(k) level_loadings(points[k, ], hierarchy)),
    cell_loadings = cell_loadings(hierarchy),
    shared_scale = scale_number(unlist(lapply(blocks, `[[`, "scale"), use.names = FALSE)),
    own_scale = effect_scales(hierarchy, "cell"),
    scale_count = length(scale_names),
    cells = lapply(
      records, function(record) replace(record, "levels", list(match(record$levels, used)))
    )
  )
}
