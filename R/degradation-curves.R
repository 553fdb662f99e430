# The curves of wear, as the hierarchy sees them; the core's curves.h has their equations. Each has
# * its `title`, and whether it takes a size on the `log` scale and has a `break_in`;
# * its `shape`, from the constants and the reference wear. That has the prior `centre`, and the
#   directions of the `common` effects, of the `process` over the stresses and of each `cell`'s
#   effects. A direction's name is that of its scale;
# * the coefficients that it `reports`, from draws of the common shape.

no_shape <- function(...) list(centre = numeric())

single_shape <- function(sd) {
  list(
    centre = 0, common = list(known = sd), process = list(level_shape = 1),
    cell = list(cell_shape = 1)
  )
}

# The log inverse exponent walks from knot to knot, both ways from the reference wear. Past the
# observed wear the walk goes on unseen. A level's or a cell's bends are slow waves over the knots.
flexible_shape <- function(constants, reference) {
  knots <- constants$knots
  home <- which.min(abs(log(knots / reference)))
  steps <- seq_len(length(knots) - 1)
  walk <- outer(seq_along(knots), steps, ">")
  walk <- sweep(walk, 2, walk[home, ])
  waves <- lapply(seq_len(constants$cell_waves), function(k) {
    cos(pi * k * (seq_along(knots) - 0.5) / length(knots)) * sqrt(2 / constants$cell_waves)
  })
  waves_of <- function(scale) stats::setNames(waves, rep(scale, length(waves)))
  alike <- rep(1, length(knots))
  list(
    centre = constants$knee_drift * cumsum(knots > constants$knee_from),
    common = list(known = constants$exponent_sd * alike, bend = walk),
    process = c(list(level_shape = alike), waves_of("level_bend")),
    cell = c(list(cell_shape = alike), waves_of("cell_bend"))
  )
}

wear_curves <- list(
  flexible = list(title = "flexible", log = TRUE, break_in = TRUE, shape = flexible_shape),
  power = list(
    title = "power", log = FALSE, break_in = FALSE,
    shape = function(constants, ...) single_shape(constants$exponent_sd),
    reports = function(shape, ...) cbind(exponent = exp(-shape))
  ),
  linear = list(title = "linear", log = FALSE, break_in = FALSE, shape = no_shape),
  loglinear = list(title = "log-linear", log = TRUE, break_in = FALSE, shape = no_shape),
  saturating = list(
    title = "saturating", log = FALSE, break_in = FALSE,
    shape = function(constants, ...) single_shape(constants$limit_sd),
    reports = function(shape, change) cbind(limit = change * exp(shape))
  )
)
