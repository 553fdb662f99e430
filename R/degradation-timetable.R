# Reduces loads to a timetable, whose size depends neither on their pieces nor on the years. Each
# loss's stresses become a few *nodes*, and time becomes *spells*; see Timetable in kernel.h.

most_nodes <- 16
most_bins <- 128

# A first period has this many spells, and those that follow grow by half, up to so many test
# lengths.
first_spells <- c(repeating = 36, once = 180)
most_own_spells <- 400
last_spell_end <- 1000

# Adds a last step to a `schedule`, from the clocks `from` on. The `loads` then start at their
# `phase`. Their `course` is "repeating"; "once", which goes on in the same way but is more finely
# divided; or "held", in which the last piece lasts for ever.
with_timetable <- function(fit, schedule, loads, from, course, phase = 0) {
  nodes <- Map(load_nodes, loads, seq_along(loads), MoreArgs = list(fit, course == "held"))
  count <- max(vapply(nodes, function(x) nrow(x$coordinates), 0L))
  ends <- spell_ends(loads[[1]], course, phase)
  spells <- Map(node_spells, loads, nodes, MoreArgs = list(ends, course, phase, count))
  padded <- lapply(nodes, function(x) pmin(seq_len(count), nrow(x$coordinates)))
  rates <- vapply(spells, `[[`, 0, "rate")
  of_nodes <- list(
    coordinates = Map(function(x, rows) take_values(x$coordinates, rows), nodes, padded),
    clocks = nodes[[1]]$clocks[padded[[1]]] %||% rep(sum(rates > 0), count), batch = rep(NA, count)
  )
  site <- mean_site(of_nodes, spells)
  number <- length(schedule$sites$batch) + 1
  schedule$sites <- if (number == 1) site else join_sites(schedule$sites, site)
  schedule$stress <- Map(function(x, rows) take_rows(x$stress, rows), nodes, padded)
  schedule$steps <- list(
    visit = c(schedule$steps$visit, number), start = rbind(schedule$steps$start, unname(from))
  )
  schedule$rates <- rates
  schedule$timetable <- list(
    ends = c(ends$first, ends$later), seasons = if (course == "held") 0 else length(ends$first),
    spent = lapply(spells, `[[`, "spent"), exposed = lapply(spells, `[[`, "exposed"),
    sites = join_sites(site, of_nodes), samples = lapply(nodes, `[[`, "sample"),
    # The fit knows the shapes of cells under changing stress by their means alone.
    alike = if (length(fit[["axes"]]$batch) > 0) "shape"
  )
  schedule
}

# The step's own site is the blend of the `nodes`, by their shares of each loss's ageing. So a duty
# is one condition, and has one draw of what the fit leaves open.
mean_site <- function(nodes, spells) {
  blends <- Map(function(points, own) {
    list(
      points = points, clocks = nodes$clocks, weights = own$ageing_shares,
      time_shares = own$time_shares, slopes = 0 * own$ageing_shares
    )
  }, nodes$coordinates, spells)
  list(
    coordinates = lapply(blends, function(x) unit_free(x$weights %*% x$points)),
    clocks = max(nodes$clocks), batch = NA, blends = list(blends)
  )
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
load_nodes <- function(load, k, fit, is_held) {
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
  later <- if (course == "held") {
    period + 0.005 * growth(0.005)
  } else {
    period * unique(ceiling(growth(period)))
  }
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
      rates <- (seq_len(count) == nodes$node[[last]]) * values[[last]] /
        (load$period - load$start[[last]])
    }
    list(
      spells = cbind(first, outer(rates, lengths)), rates = rates,
      usual = rowSums(first) + rates * max(load$period, 1)
    )
  }
  spent <- in_spells(load$amount)
  exposed <- in_spells(load$amount * nodes$ratio)
  shares <- function(x) if (sum(x) > 0) x / sum(x) else as.numeric(seq_along(x) == 1)
  list(
    spent = spent$spells, exposed = exposed$spells, rate = sum(spent$rates),
    time_shares = shares(spent$usual),
    ageing_shares = shares(exposed$usual * rep_len(nodes$rate, count))
  )
}

# How far clock `k` has run at each `time` since the timetable began.
timetable_clock <- function(timetable, k, time) {
  spells <- seq_len(if (timetable$seasons > 0) timetable$seasons else length(timetable$ends))
  pieces <- list(
    start = c(0, timetable$ends)[spells], amount = colSums(timetable$spent[[k]])[spells]
  )
  passed_by(pieces, timetable$ends[[length(spells)]], time)[1, ]
}

# The core's timetable, or NULL. It has the nodes under each column of the `shared` effects.
core_timetable <- function(fit, schedule, shared) {
  timetable <- schedule[["timetable"]]
  if (is.null(timetable)) {
    return(NULL)
  }
  parameters <- site_parameters(fit$hierarchy, timetable$sites, shared)
  own <- site_rows(fit$hierarchy, 1)
  nodes <- parameters[-own, , drop = FALSE]
  nodes <- nodes - take_values(parameters, rep_len(own, nrow(nodes)))
  if (length(timetable$alike) > 0) nodes <- without_parameters(fit, nodes, timetable$alike)
  c(timetable[c("ends", "seasons", "spent", "exposed")], list(nodes = nodes))
}
