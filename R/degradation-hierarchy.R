# How effects make a path's parameters. A hierarchy has
# * the path's `form`, the `constants`, and the `spaces` of the clocks' stresses;
# * the parameters' `centre`, and the `slopes` that the priors of coefficients centre on;
# * the blocks of `shared` effects and of each cell's `own`, and the priors of the `scales`.
#
# A block has a matrix of `directions` among the parameters and the name of its `scale`. A shared
# block has an effect for each direction and each of its features, by its `kind`: one ("common"), a
# "term" of a `clock`'s formula, the "departure" at an anchor, or a "batch".

new_form <- function(curve, constants, anchor, clocks, steps) {
  list(
    curve = curve, log_knots = log(constants$knots), log_anchor = log(anchor), clocks = clocks,
    break_in = wear_curves[[curve]]$break_in, steps = steps
  )
}

# The parameters' names, in the core's order.
parameter_names <- function(form, shapes) {
  of_clock <- c("life", rep("shape", shapes), if (form$break_in) c("break_in", "break_in_time"))
  c(
    "start", outer(of_clock, seq_len(form$clocks), paste0),
    if (form$steps) c("recovery", "recovery_time", "carry_over")
  )
}

# `test` has the working scale and the records, `terms` each clock's terms at the tested levels.
new_path_hierarchy <- function(curve, test, terms, batches, prior, saturated) {
  constants <- c(model_constants, row_scatter = row_scatter(test$records))
  reach <- record_reach(test$records, test$scale)
  anchor <- signif(min(max(stats::median(reach$wear), constants$knots[[1]]), -log(0.8)), 6)
  form <- new_form(curve, constants, anchor, length(terms), is_stepped(test$records))
  shape <- wear_curves[[curve]]$shape(constants, anchor, test$scale$size)
  names <- parameter_names(form, length(shape$centre))
  normals <- Map(term_priors, terms, clock_prefixes[seq_along(terms)], list(prior))
  hierarchy <- list(
    form = form, constants = constants, batches = batches,
    spaces = Map(new_space, terms, normals, list(constants)),
    centre = parameter_centre(names, shape, reach, anchor, constants),
    slopes = lapply(normals, function(normal) replace(normal$mean, is.na(normal$mean), 0))
  )
  along <- function(name, weights = 1) {
    weights <- as.matrix(weights)
    directions <- matrix(0, length(names), ncol(weights))
    directions[names %in% name, ] <- weights
    directions
  }
  by_clock <- lapply(seq_along(terms), function(clock) {
    clock_blocks(hierarchy, clock, along, shape, normals[[clock]], saturated[[clock]])
  })
  blocks <- c(do.call(c, by_clock), other_blocks(hierarchy, along, test$scale$start))
  with_blocks(hierarchy, blocks, separable_scales(prior$scales, test))
}

# One reading a specimen cannot part its start or the white noise from its slow error. Unless their
# priors were set, all that scatter counts as the slow error's, and so as scatter in life.
separable_scales <- function(scales, test) {
  unset <- scales$median == default_scales[scales$scale, "median"]
  merged <- scales$scale %in% c("cell_start", "sigma_white") & max(observation_counts(test)) == 1
  scales[unset & merged, c("median", "sdlog")] <- 0
  scales
}

term_priors <- function(x, prefix, prior) {
  given <- prior$coefficients
  take_rows(given, match(paste0(prefix, colnames(x), recycle0 = TRUE), given$term))
}

# The life's vague prior is centred on the straight line through the typical cell's record.
parameter_centre <- function(names, shape, reach, anchor, constants) {
  centre <- stats::setNames(numeric(length(names)), names)
  stretch <- anchor / pmax(reach$wear, anchor / 10)
  for (clock in 1:2) {
    used <- reach[[c("time", "cycling")[[clock]]]]
    centre[names == paste0("life", clock)] <- stats::median(log(used * stretch)[used > 0])
    centre[names == paste0("shape", clock)] <- shape$centre
  }
  centre[grepl("_time", names)] <- log(constants$settling_time)
  round(centre, 6)
}

new_block <- function(kind, directions, scale = "known", ...) {
  list(list(kind = kind, directions = directions, scale = scale, ...))
}

clock_blocks <- function(hierarchy, clock, along, shape, normal, saturated) {
  constants <- hierarchy$constants
  on <- function(name, weights = 1) along(paste0(name, clock), weights)
  departure <- function(directions, scale, kernel = "other") {
    if (length(hierarchy$spaces[[clock]]$span) > 0) {
      new_block("departure", directions, scale, clock = clock, kernel = kernel)
    }
  }
  slope_sds <- normal$sd * hierarchy$spaces[[clock]]$span
  slope_sds[is.na(slope_sds)] <- constants$slope_sd
  shapes <- lapply(names(shape$common), function(scale) {
    new_block("common", on("shape", shape$common[[scale]]), scale)
  })
  differences <- Map(function(weights, scale) {
    directions <- on("shape", weights)
    own <- startsWith(scale, "cell")
    if (own) new_block("own", directions, scale) else departure(directions, scale)
  }, unname(shape$differ), names(shape$differ))
  c(
    new_block("common", on("life", constants$life_sd)),
    new_block("term", on("life"), clock = clock, sds = signif(slope_sds, 9)),
    if (!saturated) departure(on("life"), lack_of_fit_scales[[clock]], "life"),
    if (!saturated) departure(on("life"), "level_rough", "rough"),
    new_block("own", on("life"), "cell_life"),
    do.call(c, c(shapes, differences)),
    if (hierarchy$form$break_in) {
      c(
        new_block("common", on("break_in"), "break_in"),
        departure(on("break_in"), "level_break_in")
      )
    }
  )
}

# The two clocks' relationships fit apart, under one prior.
lack_of_fit_scales <- c("lack_of_fit", "lack_of_fit_cycling")

other_blocks <- function(hierarchy, along, start) {
  constants <- hierarchy$constants
  tested_ranges <- signif(2 * hierarchy$spaces[[1]]$reach, 9)
  batched <- length(hierarchy$batches) > 0
  on_start <- function(kind, scale, sd = 1, ...) {
    new_block(kind, along("start", sd), scale, clock = 1, ...)
  }
  c(
    new_block("own", along("start"), "cell_start"),
    if (start == "zero") on_start("common", "known", constants$zero_start_sd),
    if (start == "free") {
      c(
        on_start("common", "known", constants$start_sd),
        on_start("term", "known", sds = constants$start_slope_sd * tested_ranges),
        if (length(tested_ranges) > 0) on_start("departure", "level_start", kernel = "other"),
        if (batched) on_start("batch", "batch_start")
      )
    },
    if (batched) new_block("batch", along(c("life1", "life2")), "batch_life"),
    if (hierarchy$form$steps) {
      c(
        new_block("common", along("recovery", constants$recovery_sd)),
        new_block("common", along("recovery_time", constants$recovery_time_sd)),
        new_block("own", along("recovery"), "cell_recovery"),
        new_block("own", along("carry_over"), "cell_carry_over")
      )
    }
  )
}

# Leaves out the blocks whose scale is 0, and the scales that no block has. In the sampler's
# coordinates, earlier effects make up for later ones, so those that the data fix best go first.
with_blocks <- function(hierarchy, blocks, priors) {
  cycling <- replace(priors[priors$scale == "lack_of_fit", ], "scale", lack_of_fit_scales[[2]])
  priors <- rbind(priors, cycling, data.frame(scale = "known", median = 1, sdlog = 0))
  blocks <- Filter(function(block) priors$median[priors$scale == block$scale] > 0, blocks)
  first <- c("known", "life", "fit", "rough", "start")
  rank <- match(sub(".*_", "", block_parts(blocks, "scale")), first)
  blocks <- blocks[order(rank)]
  own <- block_parts(blocks, "kind") == "own"
  hierarchy$own <- blocks[own]
  hierarchy$shared <- blocks[!own]
  used <- priors$scale %in% c(error_scales, block_parts(blocks, "scale"))
  hierarchy$scales <- take_rows(priors, used)
  hierarchy
}

error_scales <- c("sigma_white", "sigma", "sigma_wear", "memory")
error_constants <- c("error_floor", "row_scatter", "error_freedom")

block_parts <- function(blocks, part) unlist(lapply(blocks, `[[`, part))

# Levels as the hierarchy sees them: their `points` in each clock's space, and each one's `batch`
# by number, which is NA for none.
new_places <- function(hierarchy, terms, batch = NA) {
  points <- Map(coordinates, hierarchy$spaces, terms)
  list(points = points, batch = rep_len(batch, nrow(terms[[1]])))
}

take_places <- function(places, rows) {
  list(points = lapply(places$points, take_values, rows), batch = places$batch[rows])
}

join_places <- function(first, second) {
  list(points = Map(rbind, first$points, second$points), batch = c(first$batch, second$batch))
}

# A row for each place.
block_features <- function(block, hierarchy, places) {
  points <- if (!is.null(block[["clock"]])) places$points[[block$clock]]
  switch(block$kind,
    common = matrix(1, length(places$batch)),
    term = t(t(points) * block$sds)[, block$sds > 0, drop = FALSE],
    departure = departure_features(
      points, hierarchy$spaces[[block$clock]]$anchors[[block$kernel]],
      hierarchy$constants$kernels[block$kernel, ]
    ),
    batch = outer(places$batch, seq_along(hierarchy$batches), function(x, y) (x == y) %in% TRUE) + 0
  )
}

# The shared effects at some places. Each has a row of `features`, with a column for each place,
# and a `direction` among the `directions`, a `block` and a `scale`, by number.
shared_effects <- function(hierarchy, places) {
  blocks <- hierarchy$shared
  features <- lapply(blocks, function(block) t(block_features(block, hierarchy, places)))
  directions <- lapply(blocks, `[[`, "directions")
  of_direction <- rep(seq_along(blocks), vapply(directions, ncol, 0L))
  direction <- rep(seq_along(of_direction), vapply(features, nrow, 0L)[of_direction])
  block <- of_direction[direction]
  list(
    features = do.call(rbind, features[of_direction]), directions = do.call(cbind, directions),
    direction = direction, block = block, scale = scale_numbers(hierarchy, blocks)[block]
  )
}

scale_numbers <- function(hierarchy, blocks) {
  match(block_parts(blocks, "scale"), hierarchy$scales$scale)
}

own_loadings <- function(hierarchy) {
  none <- matrix(0, length(hierarchy$centre), 0)
  do.call(cbind, c(list(none), lapply(hierarchy$own, `[[`, "directions")))
}

# A column for each place.
place_centres <- function(hierarchy, places) {
  centres <- matrix(hierarchy$centre, length(hierarchy$centre), length(places$batch))
  for (clock in seq_along(hierarchy$spaces)) {
    slopes <- signif(hierarchy$slopes[[clock]] * hierarchy$spaces[[clock]]$span, 9)
    row <- life_row_of(hierarchy, clock)
    centres[row, ] <- centres[row, ] + places$points[[clock]] %*% slopes
  }
  centres
}

life_row_of <- function(hierarchy, clock) match(paste0("life", clock), names(hierarchy$centre))

# The parameters at each place, stacked, with a column for each column of `shared`.
place_parameters <- function(hierarchy, places, shared) {
  effects <- shared_effects(hierarchy, places)
  centres <- place_centres(hierarchy, places)
  directions <- effects$directions[, effects$direction, drop = FALSE]
  do.call(rbind, lapply(seq_len(ncol(centres)), function(k) {
    centres[, k] + (directions * rep(effects$features[, k], each = nrow(centres))) %*% shared
  }))
}

# The input of the core's sampler.
core_problem <- function(hierarchy, places, records) {
  effects <- shared_effects(hierarchy, places)
  visits <- vapply(records, function(record) paste(record$levels, collapse = " "), "")
  c(
    effects[c("features", "directions", "direction")],
    hierarchy$constants[error_constants],
    list(
      form = hierarchy$form, centres = place_centres(hierarchy, places),
      shared_scale = effects$scale,
      loadings = own_loadings(hierarchy), own_scale = scale_numbers(hierarchy, hierarchy$own),
      scale_medians = hierarchy$scales$median, scale_spreads = hierarchy$scales$sdlog,
      groups = lapply(records[!duplicated(visits)], `[[`, "levels"),
      group = match(visits, unique(visits)), cells = records
    )
  )
}
