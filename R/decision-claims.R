# Counts the claims of a fleet. The `terms` have the `edges` of the periods, whether to `replace`,
# the `series` of a unit, and an `executor`.

# Tables for claim_table(): of the `rows` and their periods, of the `periods` in all, and the
# `total`.
fleet_claims <- function(population, fleet, terms, probs) {
  case <- replace(population$index, is.na(fleet$age + fleet$count), NA)
  periods <- length(terms$edges) - 1
  check_prediction_size(nrow(fleet), 6 * periods)
  found <- matrix(NA_real_, nrow(fleet) * periods, 6)
  counts <- costs <- matrix(0, predictive_draws, periods)
  drawn <- if (length(population$cases) > 0) population$draw(population$cases)
  unlikely <- integer()
  blocks <- row_blocks(case, fleet, if (terms$replace) 1 else ceiling(250 / periods))
  for (rows in cli::cli_progress_along(blocks, "Counting failures")) {
    rows <- blocks[[rows]]
    block <- block_claims(population, drawn, case[[rows[[1]]]], fleet[rows, ], rows, terms)
    cost <- rep(fleet$cost[rows], each = periods)
    summary <- cbind(block$expected, count_limits(block$draws, probs))
    found[rep((rows - 1) * periods, each = periods) + seq_len(periods), ] <- cbind(
      summary, cost * summary
    )
    by_period <- function(weights) {
      matrix(matrix(block$draws, ncol = length(rows)) %*% weights, ncol = periods)
    }
    counts <- counts + by_period(rep(1, length(rows)))
    if (any(cost > 0)) costs <- costs + by_period(fleet$cost[rows])
    unlikely <- c(unlikely, rows[block$working < least_working & fleet$count[rows] > 0])
  }
  warn_outlived(unlikely)
  expected <- group_sums(
    found[, c(1, 4), drop = FALSE], rep_len(seq_len(periods), nrow(found)), periods
  )
  summarise <- function(expected, counts, costs) {
    table <- cbind(
      expected[, 1], count_limits(counts, probs), expected[, 2], count_limits(costs, probs)
    )
    if (anyNA(case)) table * NA else table
  }
  list(
    rows = found, periods = summarise(expected, counts, costs),
    total = summarise(t(colSums(expected)), cbind(rowSums(counts)), cbind(rowSums(costs)))
  )
}

# For some `rows` of one case: the `expected` claims and their `draws` for each row and period, and
# the share that the fit expects to be `working` at each row's age.
block_claims <- function(population, drawn, case, fleet, rows, terms) {
  risk <- failure_risks(population, drawn, case, fleet, terms$series)
  failing <- binomial_draws(fleet$count, risk$draws, rows)
  if (length(terms$edges) == 2 && !terms$replace) {
    return(list(expected = fleet$count * risk$expected, draws = failing, working = risk$working))
  }
  kinds <- function(times) {
    if (is.null(population[["uses"]])) {
      list(kinds = list(drawn(case, times = times)$failed), shares = 1)
    } else {
      drawn(case, times = times, by_kind = TRUE)
    }
  }
  best <- if (!is.null(population$best_failed)) {
    function(times) {
      list(kinds = list(t(population$best_failed(population$cases[[case]], times))), shares = 1)
    }
  }
  steps <- lapply(seq_along(rows), function(row) cover_steps(fleet[row, ], terms, kinds))
  covers <- group_covers(steps, kinds, terms$series)
  at_best <- if (is.null(best)) covers else group_covers(steps, best, terms$series)
  list(
    expected = unlist(
      Map(function(cover, count) count * expected_claims_cpp(cover), at_best, fleet$count)
    ),
    draws = do.call(cbind, lapply(seq_along(rows), function(row) {
      t(
        drawn_claims_cpp(
          covers[[row]], failing[, row], integration_seed + rows[[row]], terms$executor
        )
      )
    })),
    working = risk$working
  )
}

# With replacements, a step is so short that few of them fail within it.
fewest_steps <- 32
most_failing_in_step <- 0.02

# For one row: the `edges` of its steps, as the units' ages, each step's `period`, and the `ages` at
# which to read a replacement's life.
cover_steps <- function(row, terms, kinds) {
  edges <- row$age + pmin(pmax(terms$edges - row$delay, 0), row$end - row$age)
  span <- row$end - row$age
  if (!terms$replace || span == 0) {
    return(list(edges = edges, period = seq_along(edges[-1]), ages = numeric()))
  }
  counts <- fewest_steps * 2^(0:5)
  soonest <- do.call(
    pmax, lapply(kinds(span / counts)$kinds, function(x) colMeans(1 - (1 - x)^terms$series))
  )
  # A long tail of early failures is no reason for steps far shorter than the usual life.
  enough <- soonest < most_failing_in_step | (counts >= 128 & soonest < 0.2)
  if (!any(enough)) {
    stop_cyclelife(
      "Units would be replaced hundreds of times within the horizon.",
      i = "Check the unit of {.arg horizon}, and the {.arg threshold}."
    )
  }
  parts <- pmax(ceiling(diff(edges) / span * counts[enough][[1]] - 1e-9), 1)
  period <- rep(seq_along(parts), parts)
  list(
    edges = c(edges[[1]], edges[period] + diff(edges)[period] * sequence(parts) / parts[period]),
    period = period, ages = span * seq(0, 1, length.out = max(2 * counts[enough][[1]], 100))^2
  )
}

# The core's Cover for each of the `steps`. `kinds(times)` gives the shares of cells that have
# failed.
group_covers <- function(steps, kinds, series) {
  times <- unique(c(parts_of(steps, "edges"), parts_of(steps, "ages")))
  found <- kinds(times)
  lapply(steps, function(own) {
    working <- function(failed, at) t(1 - failed[, match(at, times), drop = FALSE])^series
    alive <- Map(
      function(failed, share) share * working(failed, own$edges), found$kinds, found$shares
    )
    at_first <- Reduce(`+`, lapply(alive, function(x) x[1, ]))
    own$kinds <- Map(function(alive, failed, share) {
      first <- t(t(pmax(-diff(alive), 0)) / pmax(at_first, 1e-300))
      # A unit that a draw cannot have alive fails at once.
      first[utils::head(which(diff(own$edges) > 0), 1), at_first == 0] <- share
      list(first_failures = first, renewals = 1 - working(failed, own$ages))
    }, alive, found$kinds, found$shares)
    own
  })
}

# The rows of each case, at `most` so many at a time, so that memory does not grow with the rows.
# Rows of one age go together, as each block works out its own ages.
row_blocks <- function(case, fleet, most = 250) {
  rows <- order(fleet$age, fleet$end)
  by_case <- split(rows, case[rows])
  unlist(lapply(by_case, function(rows) split(rows, (seq_along(rows) - 1) %/% most)), FALSE, FALSE)
}

# For units of one case: `draws` of the chance of failing in the horizon, its `expected` value, and
# the share that the fit expects to be `working` at their age.
failure_risks <- function(population, drawn, case, fleet, series) {
  times <- unique(c(fleet$age, fleet$end))
  risk <- function(failed) {
    working <- function(at) 1 - failed[, match(at, times), drop = FALSE]
    # A unit that a draw cannot have alive fails at once.
    kept <- working(fleet$end) / working(fleet$age)
    kept[is.na(kept)] <- (fleet$end == fleet$age)[col(kept)][is.na(kept)]
    list(chance = 1 - pmin(kept, 1)^series, working = colMeans(working(fleet$age)))
  }
  found <- risk(drawn(case, times = times)$failed)
  best <- found
  if (!is.null(population$best_failed)) {
    best <- risk(t(population$best_failed(population$cases[[case]], times)))
  }
  list(draws = found$chance, expected = colMeans(best$chance), working = found$working)
}

# Each of the `rows` has its own fixed stream, counted down from far above those of the fit's draws.
# Most draws of a small group have no failure, and are spared the quantile function.
binomial_draws <- function(sizes, chances, rows) {
  draw <- rep_len(seq_len(nrow(chances)), predictive_draws)
  vapply(seq_along(rows), function(k) {
    uniform <- stats::pnorm(fixed_normals(1, predictive_draws, 2^32 - rows[[k]])[1, ])
    chance <- chances[draw, k]
    some <- which(uniform > (1 - chance)^sizes[[k]])
    counts <- if (sizes[[k]] == 1) 1 else stats::qbinom(uniform[some], sizes[[k]], chance[some])
    replace(numeric(predictive_draws), some, counts)
  }, numeric(predictive_draws))
}

count_limits <- function(counts, probs) {
  t(apply(counts, 2, stats::quantile, probs, names = FALSE, type = 1))
}

# Units that work although fewer than this share should are evidence against the fit.
least_working <- 0.01

warn_outlived <- function(rows) {
  if (length(rows) > 0) {
    warn_cyclelife(
      "By the fit, under {format_percent(least_working)} of cells reach the age in row
       {some(sort(rows))} of {.arg units}.",
      i = "Check the unit of {.code age}, and the stresses.", class = "cyclelife_unsupported"
    )
  }
}
