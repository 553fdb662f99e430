# The model's parts, and how effects make a path's parameters. A hierarchy has
# * the `losses`, by name. Each runs on its own clock, and has a curve, stress terms and processes;
# * the table of `parameters`, which gives their names and order to R and to the core;
# * the blocks of `shared` effects, each `cell`'s effects, and the priors of their `scales`;
# * the `batches`, the ids of any `duties`, the `dates` whose check-ups share an error, the scales
#   of any `sources` of noise, and the `constants` of the vignette.
#
# A block has a matrix of `directions` among the parameters, and the name of its `scale`. It has an
# effect for each direction and each of its features, by its `kind`: one ("common"), a "term" of its
# `loss`, an inducing point of that loss's "process", a "batch", a "chamber", all "service",
# or a "duty". One of the kind "cell" has an effect for each cell.

# `test` has the working scale and the records, and `terms` each loss's terms at those of the
# tested `levels` where it was active.
new_hierarchy <- function(curve, test, terms, levels, batches) {
  constants <- test_constants(test)
  reach <- record_reach(test$records, test$scale)
  reference <- signif(min(max(stats::median(reach$wear), constants$knots[[1]]), -log(0.8)), 6)
  designs <- loss_designs(test$design)
  priors <- Map(term_priors, terms, names(terms), list(test$prior))
  clocks <- lapply(seq_along(terms), function(loss) levels$clocks[levels$active[, loss]])
  alike <- list(curve, reference, constants)
  losses <- Map(new_loss, designs, terms, clocks, priors, MoreArgs = alike)
  shape <- wear_curves[[curve]]$shape(constants, reference)
  scales <- scale_priors(test, names(losses), constants, levels[["settings"]])
  is_used <- function(scale) scales$median[match(scale, scales$scale)] > 0
  dates <- if (any(is_used(shared_error_scales))) shared_dates(test, constants$most_dates)
  parameters <- parameter_table(
    losses, length(shape$centre), is_stepped(test$records), length(dates)
  )
  parameters$centre <- parameter_centres(parameters, shape, reach, reference, constants)
  hierarchy <- list(
    losses = losses, parameters = parameters, batches = batches, dates = dates,
    constants = constants
  )
  if (!all(is.na(levels[["duty"]]))) hierarchy$duties <- sorted_names(levels$duty)
  hierarchy$settings <- levels[["settings"]]
  of_losses <- lapply(names(losses), function(name) {
    saturated <- is_saturated(designs[[name]], terms[[name]])
    loss_blocks(hierarchy, name, shape, priors[[name]]$sd, saturated)
  })
  blocks <- c(
    do.call(c, of_losses), cell_blocks(hierarchy, shape), start_blocks(hierarchy, test$scale),
    other_blocks(hierarchy), date_blocks(hierarchy), gap_blocks(hierarchy, shape)
  )
  blocks <- blocks[is_used(parts_of(blocks, "scale"))]
  used <- c(error_scales, parts_of(blocks, "scale"), drift_scales[is_used(drift_scales)])
  sources <- source_priors(test$design, constants)
  hierarchy$scales <- rbind(take_rows(scales, scales$scale %in% used), sources)
  if (nrow(sources) > 0) hierarchy$sources <- sources$scale
  # In the sampler's coordinates, earlier effects make up for later ones, so those that the data fix
  # best go first.
  first <- c("known", "life", "fit", "rough", "start")
  endings <- sub(".*_", "", vapply(blocks, prior_name, ""))
  with_blocks(hierarchy, blocks[order(match(endings, first))])
}

# Only a falling size collapses, which ends its record, so the others have further knots. A change
# has no natural unit of wear, so its knee is expected beyond the greatest that was seen.
test_constants <- function(test) {
  constants <- c(model_constants, row_scatter = row_scatter(test$records))
  if (!test$scale$size || test$scale$direction == rises) {
    constants$knots <- c(constants$knots, constants$further_knots)
  }
  if (!test$scale$size) constants$knee_from <- usual_change
  constants
}

# `x` has the loss's terms at its tested levels, at which so many `clocks` ran. Its life is its time
# to the `reference` wear.
new_loss <- function(design, x, clocks, priors, curve, reference, constants) {
  terms <- with_tested_ranges(stress_terms(design), x, priors)
  points <- coordinates(terms, x)
  list(
    curve = curve, log_knots = log(constants$knots), log_reference_wear = log(reference),
    terms = terms, tested = distinct_points(points),
    processes = apply(constants$kernels, 1, loss_process, points, clocks, simplify = FALSE)
  )
}

# The `name` of each parameter, the `part` of the model that it belongs to, and its `role` there.
parameter_table <- function(losses, shapes, stepped, dates) {
  of_losses <- lapply(losses, function(loss) {
    breaks_in <- wear_curves[[loss$curve]]$break_in
    c("life", rep("shape", shapes), if (breaks_in) c("break_in", "break_in_time"))
  })
  steps <- if (stepped) c("recovery", "recovery_time", "carry_over")
  roles <- c(
    list(start = "start"), of_losses, list(steps = steps, checkups = rep("shared_error", dates))
  )
  parts <- rep(names(roles), lengths(roles))
  named_parameters(parts, unlist(roles, use.names = FALSE), names(losses))
}

named_parameters <- function(part, role, losses) {
  name <- ifelse(part %in% losses, paste0(loss_prefix(part), role), role)
  data.frame(name = numbered_repeats(name), part, role)
}

# Names that repeat become name[1], name[2] and so on.
numbered_repeats <- function(names) {
  repeated <- names %in% names[duplicated(names)]
  ifelse(repeated, paste0(names, "[", data.table::rowid(names), "]"), names)
}

parameter_rows <- function(hierarchy, role, part = hierarchy$parameters$part) {
  which(hierarchy$parameters$role %in% role & hierarchy$parameters$part %in% part)
}

# The life's vague prior is centred on the straight line through the typical cell's record.
parameter_centres <- function(parameters, shape, reach, reference, constants) {
  centres <- numeric(nrow(parameters))
  stretch <- reference / pmax(reach$wear, reference / 10)
  centres[parameters$role == "life"] <- apply(reach$time, 2, function(used) {
    stats::median(log(used * stretch)[used > 0])
  })
  centres[parameters$role == "shape"] <- shape$centre
  centres[endsWith(parameters$role, "_time")] <- log(constants$settling_time)
  round(centres, 6)
}

# A list of one block, which moves the parameters with a `role` by the columns of `weights`.
new_block <- function(hierarchy, kind, role, scale = "known", weights = 1, loss = NULL, ...,
                      part = hierarchy$parameters$part) {
  directions <- matrix(0, nrow(hierarchy$parameters), NCOL(weights))
  directions[parameter_rows(hierarchy, role, part), ] <- weights
  # Without stress terms there is one level, and nothing for a process to vary over.
  if (kind != "process" || nrow(hierarchy$losses[[loss]]$terms) > 0) {
    list(list(kind = kind, directions = directions, scale = scale, loss = loss, ...))
  }
}

loss_blocks <- function(hierarchy, name, shape, prior_sds, saturated) {
  constants <- hierarchy$constants
  block <- function(kind, role, scale = "known", ...) {
    new_block(hierarchy, kind, role, loss_scale(scale, name), ..., loss = name, part = name)
  }
  slope_sds <- prior_sds * hierarchy$losses[[name]]$terms$span
  slope_sds[is.na(slope_sds)] <- constants$slope_sd
  shapes <- function(kind, ...) {
    weights <- shape[[kind]]
    do.call(c, unname(Map(block, kind, "shape", names(weights), weights, ...)))
  }
  c(
    block("common", "life", weights = constants$life_sd),
    block("term", "life", sds = signif(slope_sds, 9)),
    if (!saturated) block("process", "life", "lack_of_fit", process = "life"),
    if (!saturated) block("process", "life", "level_rough", process = "rough"),
    if (length(shape$centre) > 0) c(shapes("common"), shapes("process", process = "other")),
    if (length(parameter_rows(hierarchy, "break_in", name)) > 0) {
      c(
        block("common", "break_in", "break_in"),
        block("process", "break_in", "level_break_in", process = "other")
      )
    }
  )
}

# A cell's effects act on all its losses alike, since its one record cannot tell them apart.
cell_blocks <- function(hierarchy, shape) {
  block <- function(...) new_block(hierarchy, "cell", ...)
  shapes <- Map(\(scale, weights) block("shape", scale, weights), names(shape$cell), shape$cell)
  c(block("life", "cell_life"), do.call(c, unname(shapes)))
}

start_blocks <- function(hierarchy, scale) {
  constants <- hierarchy$constants
  block <- function(kind, ...) new_block(hierarchy, kind, "start", ..., loss = "main")
  tested_ranges <- signif(2 * hierarchy$losses$main$terms$reach, 9)
  c(
    block("cell", "cell_start"),
    if (scale$start == "zero") block("common", weights = constants$zero_start_sd),
    if (scale$start == "free") {
      c(
        block("common", weights = constants$start_sd),
        block("term", sds = constants$start_slope_sd * tested_ranges),
        block("process", "level_start", process = "other"),
        if (length(hierarchy$batches) > 0) block("batch", "batch_start")
      )
    }
  )
}

other_blocks <- function(hierarchy) {
  block <- function(...) new_block(hierarchy, ...)
  c(
    if (length(hierarchy$batches) > 0) block("batch", "life", "batch_life"),
    if ("steps" %in% hierarchy$parameters$part) {
      c(
        block("common", "recovery", weights = hierarchy$constants$recovery_sd),
        block("common", "recovery_time", weights = hierarchy$constants$recovery_time_sd),
        block("cell", "recovery", "cell_recovery"), block("cell", "carry_over", "cell_carry_over")
      )
    }
  )
}

term_priors <- function(x, loss, prior) {
  given <- prior$coefficients
  take_rows(given, match(paste0(loss_prefix(loss), colnames(x), recycle0 = TRUE), given$term))
}

# Names the blocks, and sorts them into the `shared` ones and those of a `cell`.
with_blocks <- function(hierarchy, blocks) {
  names(blocks) <- numbered_repeats(vapply(blocks, block_name, "", hierarchy))
  of_cell <- parts_of(blocks, "kind") == "cell"
  c(hierarchy, list(shared = blocks[!of_cell], cell = blocks[of_cell]))
}

# A block is called by its scale or, if that is known, by what it moves.
block_name <- function(block, hierarchy) {
  moved <- take_rows(hierarchy$parameters, rowSums(block$directions != 0) > 0)
  loss <- intersect(moved$part, names(hierarchy$losses))
  name <- prior_name(block)
  if (name == "known") name <- paste0(moved$role[[1]], if (block$kind == "term") "_slope")
  paste0(if (length(loss) == 1) loss_prefix(loss), name)
}
