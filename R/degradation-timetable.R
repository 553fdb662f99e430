# Reduces loads to a timetable, whose size depends neither on their pieces nor on the years. Each
# loss's stresses become a few *nodes*, and time becomes *spells*; see Timetable in kernel.h.

most_nodes <- 16
most_bins <- 128

# A first period has this many spells, and those that follow grow by half, up to so many test lengths.
first_spells <- c(repeating = 36, once = 180)
most_own_spells <- 400
last_spell_end <- 1000

# Adds a last step to a `schedule`, from the clocks `from` on. The `loads` then start at their
# `phase`. Their `course` is "repeating"; "once", which goes on in the same way but is more finely
# divided; or "held", in which the last piece lasts for ever.
with_timetable <- function(fit, schedule, loads, from, course, phase = 0) {
  nodes <- lapply(seq_along(loads), function(k) load_nodes(fit, k, loads[[k]], course == "held"))
  count <- max(vapply(nodes, function(x) nrow(x$coordinates), 0L))
  ends <- spell_ends(loads[[1]], course, phase)
  spells <- Map(node_spells, loads, nodes, MoreArgs = list(ends, course, phase, count))
  padded <- lapply(nodes, function(x) pmin(seq_len(count), nrow(x$coordinates)))
  rates <- vapply(spells, `[[`, 0, "rate")
  sites <- list(
    coordinates = stats::setNames(Map(\(x, rows) take_values(x$coordinates, rows), nodes, padded), names(loads)),
    clocks = nodes[[1]]$clocks[padded[[1]]] %||% rep(sum(rates > 0), count), batch = rep(NA, count)
  )
  if (course != "held") sites$pools <- c(list(lapply(spells, `[[`, "ageing_shares")), vector("list", count - 1))
  first <- length(schedule$sites$batch) + 1
  schedule$sites <- if (first == 1) sites else join_sites(schedule$sites, sites)
  schedule$stress <- Map(\(x, rows) take_rows(x$stress, rows), nodes, padded)
  schedule$steps <- list(
    visit = c(schedule$steps$visit, first), start = rbind(schedule$steps$start, unname(from))
  )
  schedule$rates <- rates
  schedule$timetable <- list(
    ends = c(ends$first, ends$later), seasons = if (course == "held") 0 else length(ends$first),
    spent = lapply(spells, `[[`, "spent"), exposed = lapply(spells, `[[`, "exposed"), first = first,
    time_shares = lapply(spells, `[[`, "time_shares"),
    # The fit knows the shapes of cells under changing stress by their means alone.
    differs = length(fit[["axes"]]$batch) == 0 | fit$hierarchy$parameters$role != "shape",
    weights = node_weights(fit$hierarchy, spells), samples = lapply(nodes, `[[`, "sample")
  )
  schedule
}

# A loss's log life at the posterior mean, less a constant: as `linear` and `departure`, which are
# functions of coordinates.
mean_life_surface <- function(fit, k) {
  hierarchy <- fit$hierarchy
  loss <- names(hierarchy$losses)[[k]]
  row <- parameter_rows(hierarchy, "life", loss)
  means <- rowMeans(fit$draws$shared)
  of_block <- sub("_(effect|weight)(\\[[0-9]+\\])?$", "", names(means))
  sum_of <- function(kind, points) {
    sites <- list(coordinates = stats::setNames(list(points), loss))
    blocks <- Filter(function(block) block$directions[row, 1] != 0, blocks_of_kind(hierarchy, kind))
    Reduce(`+`, Map(function(block, name) {
      drop(block_features(block, hierarchy, sites) %*% means[of_block == name])
    }, blocks, names(blocks)), numeric(nrow(points)))
  }
  terms <- hierarchy$losses[[loss]]$terms
  slopes <- sum_of("term", diag(nrow(terms))) + terms$prior_mean * terms$span
  list(linear = \(points) drop(points %*% slopes), departure = \(points) sum_of("process", points))
}

# The nodes' `coordinates`, one `stress` of each, and their relative `rate` of ageing, the greatest
# share of the ageing first. For each piece of the load, its `node`, and the `ratio` of its rate to
# that node's. The `sample` has stresses that each cause an equal share of the ageing.
load_nodes <- function(fit, k, load, is_held) {
  points <- loss_coordinates(fit, k, load$stress)
  surface <- mean_life_surface(fit, k)
  amount <- if (any(load$amount > 0)) load$amount else load$amount + 1
  log_life <- surface$linear(points)
  ageing <- amount * exp(min(log_life) - log_life)
  # Mild stresses need nodes too, as a start may depend on them.
  weights <- ageing / sum(ageing) + 0.5 * amount / sum(amount)
  bins <- clustered(points, weights, most_bins)
  log_life <- log_life + surface$departure(bins$centre)[bins$cluster]
  nodes <- clustered(bins$centre, bins$weight, if (any(load$amount > 0)) most_nodes else 1)
  places <- order(-nodes$weight)
  node <- match(nodes$cluster[bins$cluster], places)
  coordinates <- unit_free(take_values(nodes$centre, places))
  if (is_held) {
    coordinates <- rbind(coordinates, points[length(node), ])
    node[[length(node)]] <- nrow(coordinates)
  }
  own <- surface$linear(coordinates) + surface$departure(coordinates)
  ageing <- cumsum(amount * exp(min(own) - log_life))
  sample <- findInterval(stats::ppoints(1000) * ageing[[length(ageing)]], ageing) + 1
  nearest <- order(rowSums((points - take_values(coordinates, node))^2))
  list(
    coordinates = coordinates, rate = exp(min(own) - own), node = node,
    stress = take_rows(load$stress, nearest[match(seq_along(own), node[nearest], 1)]),
    ratio = exp(own[node] - log_life), sample = take_rows(load$stress, sample),
    clocks = if (!is.null(load$moving) && length(fit$hierarchy$losses) > 1) {
      1 + (group_sums(weights * (load$moving - 0.5), node, length(own))[, 1] > 0)
    }
  )
}

# The ends of the `first` spells, which are short at the start, where a day counts for most, and of
# the `later` ones. A load of few pieces keeps them.
spell_ends <- function(load, course, phase) {
  period <- load$period
  count <- first_spells[[if (course == "repeating") "repeating" else "once"]]
  own <- if (length(load$start) <= most_own_spells) (load$start - phase) %% period
  first <- sort(c(period * (seq_len(count - 1) / count)^1.5, own))
  first <- c(first[diff(c(0, first)) > 1e-9 * period & first < period * (1 - 1e-9)], period)
  growth <- function(from) 1.5^seq_len(max(ceiling(log(last_spell_end / from, 1.5)), 2))
  later <- if (course == "held") period + 0.005 * growth(0.005) else period * unique(ceiling(growth(period)))
  list(first = first, later = later)
}

# The clock that is `spent` and `exposed` at each of `count` nodes in each spell, its `rate` in the
# long run, and the nodes' shares of its time and of its ageing.
node_spells <- function(load, nodes, ends, course, phase, count) {
  lengths <- diff(c(load$period, ends$later))
  last <- length(load$amount)
  in_spells <- function(values) {
    passed <- passed_by(load, load$period, phase + c(0, ends$first), nodes$node, values)
    first <- matrix(0, count, length(ends$first))
    first[seq_len(nrow(passed)), ] <- pmax(passed[, -1] - passed[, -ncol(passed)], 0)
    rates <- rowSums(first) / load$period
    if (course == "held") {
      rates <- (seq_len(count) == nodes$node[[last]]) * values[[last]] / (load$period - load$start[[last]])
    }
    list(spells = cbind(first, outer(rates, lengths)), rates = rates, usual = rowSums(first) + rates * max(load$period, 1))
  }
  spent <- in_spells(load$amount)
  exposed <- in_spells(load$amount * nodes$ratio)
  shares <- function(x) if (sum(x) > 0) x / sum(x) else as.numeric(seq_along(x) == 1)
  list(
    spent = spent$spells, exposed = exposed$spells, rate = sum(spent$rates),
    time_shares = shares(spent$usual), ageing_shares = shares(exposed$usual * rep_len(nodes$rate, count))
  )
}

# The weight of each node's parameters in their mean level, with a column for each node.
node_weights <- function(hierarchy, spells) {
  parameters <- hierarchy$parameters
  loss <- match(parameters$part, names(hierarchy$losses), 1)
  kind <- ifelse(parameters$role %in% c("life", "shape"), "ageing_shares", "time_shares")
  do.call(rbind, Map(function(loss, kind) spells[[loss]][[kind]], loss, kind))
}

# Parameters, or directions among them, with the nodes' mean level in place of the nodes. The rows of
# those are `nodes`, less that mean.
collapse_nodes <- function(schedule, x) {
  timetable <- schedule[["timetable"]]
  if (is.null(timetable)) {
    return(list(levels = x))
  }
  size <- nrow(timetable$weights)
  before <- seq_len(size * (timetable$first - 1))
  nodes <- if (length(before) > 0) x[-before, , drop = FALSE] else x
  row <- rep_len(seq_len(size), nrow(nodes))
  mean <- unname(rowsum(nodes * c(timetable$weights), row))
  list(levels = rbind(x[before, , drop = FALSE], mean), nodes = (nodes - mean[row, , drop = FALSE]) * timetable$differs)
}

# How far clock `k` has run at each `time` since the timetable began.
timetable_clock <- function(timetable, k, time) {
  spells <- seq_len(if (timetable$seasons > 0) timetable$seasons else length(timetable$ends))
  pieces <- list(start = c(0, timetable$ends)[spells], amount = colSums(timetable$spent[[k]])[spells])
  passed_by(pieces, timetable$ends[[length(spells)]], time)[1, ]
}
