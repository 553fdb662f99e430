# From effects to the parameters of paths. Parameters have a column for each draw, and the rows of
# the hierarchy's table for each site in turn.

# A row for each site.
block_features <- function(block, hierarchy, sites) {
  switch(block$kind,
    common = matrix(1, length(sites$batch)),
    term = t(t(sites$coordinates[[block$loss]]) * block$sds)[, block$sds > 0, drop = FALSE],
    process = blended_basis(block, hierarchy, sites),
    service = cbind(1 - is.na(site_duties(sites))),
    setting = indicators(site_settings(sites), hierarchy$settings),
    duty = indicators(site_duties(sites), hierarchy$duties),
    chamber = chamber_features(block$chambers, sites),
    batch = indicators(sites$batch, seq_along(hierarchy$batches))
  )
}

indicators <- function(values, levels) outer(values, levels, function(x, y) (x == y) %in% TRUE) + 0

# The rough process is what single conditions have to themselves, so a blend has none of it. Nor
# does the quick part of another count in a slope, or it would fit the errors of each record.
blended_basis <- function(block, hierarchy, sites) {
  process <- block_process(block, hierarchy)
  features <- process_basis(process, sites$coordinates[[block$loss]])
  blends <- lapply(sites[["blends"]], `[[`, block$loss)
  rows <- which(lengths(blends) > 0)
  features[rows, ] <- 0
  if (length(rows) > 0 && block$process != "rough") {
    points <- do.call(rbind, lapply(blends[rows], `[[`, "points"))
    slow <- process
    slow$kernel[["quick_variance"]] <- 0
    weights <- parts_of(blends, if (grepl("break_in", block$scale)) "time_shares" else "weights")
    terms <- process_basis(process, points) * weights
    if (any(parts_of(blends, "slopes") != 0)) {
      terms <- terms + process_basis(slow, points) * parts_of(blends, "slopes")
    }
    site <- rep(rows, lengths(lapply(blends[rows], `[[`, "weights")))
    features[rows, ] <- unit_free(rowsum(terms, site))
  }
  features
}

block_process <- function(block, hierarchy) {
  hierarchy$losses[[block$loss]]$processes[[block$process]]
}

blocks_of_kind <- function(hierarchy, kinds) {
  hierarchy$shared[parts_of(hierarchy$shared, "kind") %in% kinds]
}

# The shared effects at some sites. Each has a row of `features`, with a column for each site, its
# `direction` among the `directions` by number, and its `block` by name.
shared_effects <- function(hierarchy, sites) {
  blocks <- hierarchy$shared
  features <- lapply(blocks, function(block) t(block_features(block, hierarchy, sites)))
  directions <- lapply(blocks, `[[`, "directions")
  of_direction <- rep(seq_along(blocks), vapply(directions, ncol, 0L))
  direction <- rep(seq_along(of_direction), vapply(features, nrow, 0L)[of_direction])
  list(
    features = do.call(rbind, features[of_direction]), directions = do.call(cbind, directions),
    direction = direction, block = names(blocks)[of_direction[direction]]
  )
}

# A process's effects are weights of its inducing points, and no values of it.
shared_names <- function(hierarchy) {
  block <- shared_effects(hierarchy, middle_sites(hierarchy))$block
  numbered_repeats(paste0(block, ifelse(
    block %in% names(blocks_of_kind(hierarchy, "process")), "_weight", "_effect"
  )))
}

# The one direction of each of the `blocks`, for so many sites.
block_directions <- function(hierarchy, blocks, sites = 1) {
  size <- nrow(hierarchy$parameters)
  directions <- matrix(as.numeric(parts_of(blocks, "directions")), size, length(blocks))
  directions[rep(seq_len(size), sites), , drop = FALSE]
}

# The priors' centres, with a column for each site.
site_centres <- function(hierarchy, sites) {
  centres <- matrix(hierarchy$parameters$centre, nrow(hierarchy$parameters), length(sites$batch))
  for (name in names(hierarchy$losses)) {
    terms <- hierarchy$losses[[name]]$terms
    row <- parameter_rows(hierarchy, "life", name)
    centres[row, ] <- centres[row, ] +
      sites$coordinates[[name]] %*% signif(terms$prior_mean * terms$span, 9)
  }
  centres
}

# From draws of the `shared` effects, of which only those in the named `blocks` count.
site_parameters <- function(hierarchy, sites, shared, blocks = names(hierarchy$shared)) {
  effects <- shared_effects(hierarchy, sites)
  centres <- site_centres(hierarchy, sites)
  counted <- which(effects$block %in% blocks)
  along <- lapply(split(counted, effects$direction[counted]), function(rows) {
    crossprod(effects$features[rows, , drop = FALSE], shared[rows, , drop = FALSE])
  })
  directions <- effects$directions[, as.integer(names(along)), drop = FALSE]
  shifts <- shifts_along(directions, along, ncol(centres), ncol(shared))
  shifts + c(centres)
}

# What so many `sites` gain in each of so many `draws`. For each column of the `directions`, `along`
# has a matrix of how far they go, with a row for each site.
shifts_along <- function(directions, along, sites, draws) {
  lengths <- as.numeric(unlist(along, use.names = FALSE))
  dim(lengths) <- c(sites * draws, length(along))
  shifts <- tcrossprod(directions, lengths)
  dim(shifts) <- c(nrow(directions) * sites, draws)
  shifts
}

# Where the parameters in the table's `rows` are, for the sites with the numbers `sites`.
site_rows <- function(hierarchy, sites, rows = seq_len(nrow(hierarchy$parameters))) {
  rep((sites - 1) * nrow(hierarchy$parameters), each = length(rows)) + rows
}

# Moves every site's parameters alike, by the `effects` along the `blocks`.
add_effects <- function(parameters, hierarchy, blocks, effects) {
  sites <- nrow(parameters) / nrow(hierarchy$parameters)
  parameters + block_directions(hierarchy, blocks, sites) %*% effects
}

# What the core needs of any path.
core_form <- function(hierarchy) {
  # An older fit had no readings from the field.
  wild <- hierarchy$constants[["wild"]] %||% model_constants$wild
  c(
    hierarchy[c("losses", "parameters")], list(dates = as.numeric(hierarchy[["dates"]])),
    list(sources = as.character(hierarchy[["sources"]])),
    list(wild_share = wild[["share"]], wild_scale = wild[["scale"]]),
    hierarchy$constants[c("error_floor", "row_scatter", "error_freedom")]
  )
}

# The input of the core's sampler.
core_problem <- function(hierarchy, sites, records, axes = NULL) {
  visited <- record_sites(records, length(sites$batch))
  if (!is.null(axes)) sites <- join_sites(sites, axes)
  effects <- shared_effects(hierarchy, sites)
  groups <- unique(visited)
  c(
    core_form(hierarchy), effects[c("features", "directions", "direction")],
    records[c("steps", "observations")],
    list(
      exposures = as.list(records[["exposures"]]),
      centres = site_centres(hierarchy, sites), scales = hierarchy$scales,
      shared_scale = parts_of(hierarchy$shared[effects$block], "scale"),
      loadings = block_directions(hierarchy, hierarchy$cell),
      cell_scale = as.character(parts_of(hierarchy$cell, "scale")),
      groups = groups, group = match(visited, groups)
    )
  )
}
