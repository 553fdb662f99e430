# Migrates a degradation fit of format 2. Its draws are kept as they are, in today's form.

#' @export
upgrade_fit.cyclelife_degradation <- function(fit) { # nolint: object_name_linter.
  old <- fit
  losses <- names(loss_designs(old$design))
  fit <- unclass(old)[setdiff(names(old), c("format_version", "outline", "places", "doubts"))]
  fit$units <- stats::setNames(old$units[seq_along(losses)], losses)
  fit$records <- upgraded_records(old$records, losses)
  fit$hierarchy <- upgraded_hierarchy(old$hierarchy, old$design)
  coordinates <- stats::setNames(old$places$points, losses)
  fit$sites <- list(coordinates = coordinates, batch = old$places$batch)
  fit$draws <- named_draws(fit, old$draws)
  fit$cell_draws <- named_draws(
    fit, c(old$cell_draws[c("scales", "shared")], list(cells = old$cell_draws$own))
  )
  is_mixing <- startsWith(old$doubts, "The chains")
  fit$warnings <- stats::setNames(old$doubts, c("unsupported", "convergence")[1 + is_mixing])
  structure(c(list(format_version = current_format), fit), class = class(old))
}

# Format 2 has a list for each cell, and always two clocks.
upgraded_records <- function(records, losses) {
  stacked <- function(part) do.call(rbind, lapply(records, `[[`, part))
  cell_of_rows <- function(part) rep(seq_along(records), vapply(records, \(x) nrow(x[[part]]), 0L))
  clocks <- function(x) matrix(x[, seq_along(losses)], nrow(x), dimnames = list(NULL, losses))
  each <- function(part, k = 1) vapply(records, function(x) as.numeric(x[[part]][k])[1], 0)
  seen <- stacked("observations")
  levels <- unlist(lapply(records, function(x) x$levels[x$steps[, "level"]]))
  new_records(
    record_table(
      sudden_time = each("sudden"), sudden_after = each("sudden", 2), end = clocks(stacked("end")),
      rows = each("rows"), collapsed = each("collapsed"), scatter = each("scatter")
    ),
    step_table(cell_of_rows("steps"), levels, clocks(stacked("steps"))),
    record_table(
      cell = cell_of_rows("observations"), time = clocks(seen), width = seen[, "width"],
      count = seen[, "count"], value = seen[, "value"]
    )
  )
}

upgraded_hierarchy <- function(old, design) {
  form <- old$form
  constants <- old$constants
  colnames(constants$kernels) <- sub("anchors", "inducing_points", colnames(constants$kernels))
  losses <- Map(function(design, space, slopes) {
    terms <- cbind(
      stress_terms(design)[c("term", "unit")],
      lapply(space[c("middle", "span", "reach", "trusted")], unname), prior_mean = slopes
    )
    processes <- lapply(stats::setNames(nm = rownames(constants$kernels)), function(name) {
      sparse_process(constants$kernels[name, ], space$anchors[[name]], space$tested)
    })
    list(
      curve = form$curve, log_knots = form$log_knots, log_reference_wear = form$log_anchor,
      terms = terms, tested = space$tested, processes = processes
    )
  }, loss_designs(design), old$spaces, old$slopes)
  # The table must stay that of format 2, whatever parts today's model has.
  role <- sub("[12]$", "", names(old$centre))
  part <- names(losses)[match(sub(".*([12])$", "\\1", names(old$centre)), 1:2)]
  part[is.na(part)] <- ifelse(role == "start", "start", "steps")[is.na(part)]
  parameters <- cbind(named_parameters(part, role, names(losses)), centre = unname(old$centre))
  blocks <- lapply(c(old$shared, old$own), function(block) {
    kind <- switch(block$kind, departure = "process", own = "cell", block$kind)
    c(
      list(kind = kind, loss = names(losses)[block[["clock"]]]),
      block[intersect(c("directions", "scale", "sds"), names(block))],
      list(process = block[["kernel"]])
    )
  })
  hierarchy <- list(
    losses = losses, parameters = parameters, batches = old$batches, constants = constants,
    scales = old$scales
  )
  with_blocks(hierarchy, blocks)
}
