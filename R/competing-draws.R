# Tabulates each cause's lives under each draw, for the core to join.

# A function that gives the core's Causes for one of the `cases`, which are drawn together. With
# `best`, it has the estimates as its one draw.
core_causes <- function(fit, populations, cases, settings, best) {
  tables <- lapply(stats::setNames(nm = names(populations)), function(name) {
    cause_tables(populations[[name]], lapply(cases, function(x) lapply(x$kinds, `[[`, name)), best)
  })
  worn <- names(fit[["threshold"]])
  order <- once(function() paired_draws(fit, lapply(tables, function(x) x(1, 1)), settings$draws))
  function(case) {
    kinds <- lapply(seq_along(cases[[case]]$shares), function(kind) {
      causes <- Map(function(table, population, columns) {
        list(deviates = population$deviates, log_lives = table(case, kind)[, columns, drop = FALSE])
      }, tables, populations, order())
      list(share = cases[[case]]$shares[[kind]], causes = causes)
    })
    columns <- rep_len(seq_len(ncol(fit$correlations)), length(order()[[1]]))
    list(
      kinds = kinds, correlated = length(worn), series = settings[["pack"]]$series %||% 1,
      correlations = fit$correlations[, columns, drop = FALSE]
    )
  }
}

# The core takes this for the log of an infinite life.
endless_log_life <- 60

# A function that gives a cause's log lives, with a row for each share and a column for each draw.
# `parts` has its case for each case and kind of user.
cause_tables <- function(population, parts, best) {
  flat <- do.call(c, parts)
  cases <- do.call(c, lapply(flat, `[[`, "cases"))
  counts <- lengths(lapply(flat, `[[`, "cases"))
  drawn <- if (!best) population$draw(cases)
  lives <- function(number) {
    if (best) {
      return(t(population$limits$life(cases[[number]], population$shares, c(0, 1))[, 1]))
    }
    drawn(number, p = population$shares)$lives
  }
  latest <- list()
  function(case, kind) {
    part <- sum(lengths(parts)[seq_len(case - 1)]) + kind
    if (!identical(latest$case, case)) latest <<- list(case = case)
    key <- paste(kind)
    latest[[key]] <<- latest[[key]] %||% {
      numbers <- sum(counts[seq_len(part - 1)]) + seq_len(counts[[part]])
      rates <- Reduce(`+`, Map(\(k, share) share / pmax(lives(k), 0), numbers, flat[[part]]$shares))
      logs <- pmin(pmax(log(population$ratio / t(rates)), -endless_log_life), endless_log_life)
      for (row in seq_len(nrow(logs))[-1]) logs[row, ] <- pmax(logs[row, ], logs[row - 1, ])
      logs
    }
    latest[[key]]
  }
}

# Which draw of each cause goes with which. The first keeps its order, so that its chains can be
# told apart. Those of wear follow it as closely as their cells do, and the rest are shuffled.
paired_draws <- function(fit, tables, most = NULL) {
  worn <- length(fit[["threshold"]])
  counts <- vapply(tables, ncol, 0L)
  count <- if (worn > 0) max(counts[seq_len(worn)]) else min(counts, most)
  medians <- lapply(tables, function(x) rep_len(x[nrow(x) %/% 2, ], count))
  scores <- fixed_normals(length(tables), count, 300)
  scores[1, ] <- stats::qnorm(rank(medians[[1]], ties.method = "first") / (count + 1))
  if (worn > 1) {
    root <- chol(nearest_correlation(matrix(rowMeans(fit$correlations), worn)))
    scores[seq_len(worn), ] <- crossprod(root, scores[seq_len(worn), ])
  }
  lapply(seq_along(tables), function(k) {
    (order(medians[[k]])[rank(scores[k, ], ties.method = "first")] - 1) %% counts[[k]] + 1
  })
}

# Time 0 lies far before every life.
log_times <- function(times) pmax(log(times), -1e6)

# The function that new_population() describes.
draw_first_failures <- function(fit, modelled, cases, executor) {
  function(case, p = numeric(), times = numeric(), by_kind = FALSE) {
    model <- modelled(case)
    check_logged(fit, cases[[case]], times, "A time that is asked for")
    failed <- function(model) first_failed_cpp(model, log_times(times), executor)
    if (by_kind) {
      alone <- lapply(
        model$kinds, \(kind) replace(model, "kinds", list(list(replace(kind, "share", 1))))
      )
      return(list(kinds = lapply(alone, failed), shares = cases[[case]]$shares))
    }
    shares <- matrix(rep(p, each = ncol(model$correlations)), ncol(model$correlations))
    list(lives = first_lives(fit, model, cases[[case]], shares, executor), failed = failed(model))
  }
}

# `shares` has a row for each draw. Lives past the end of a log are not known.
first_lives <- function(fit, model, case, shares, executor) {
  lives <- exp(first_log_lives_cpp(model, shares, executor))
  if (is.finite(case$logged) && ncol(lives) > 0) {
    check_logged(fit, case, apply(lives, 2, stats::median), "The life")
  }
  lives <- replace(lives, lives > case$logged, Inf)
  if (fit$checkups) lives else ceiling(lives * (1 - 1e-5))
}

check_logged <- function(fit, case, times, subject) {
  if (any(times > case$logged * (1 + 1e-7), na.rm = TRUE)) {
    stop_past_duty(fit$design, case$logged, subject)
  }
}

# Life models have estimates of their own, which the medians of their draws only come near to.
with_best_estimates <- function(population) {
  drawn <- population$limits
  best <- function(...) population$draw(list(...), best = TRUE)
  with_estimate <- function(found, estimate) replace(found, seq_along(estimate), estimate)
  population$limits <- list(
    life = function(case, p, probs, banded = p) {
      with_estimate(drawn$life(case, p, probs), best(case)(1, p)$lives)
    },
    working = function(case, times, series, probs) {
      working <- (1 - best(case)(1, times = times)$failed)^series
      with_estimate(drawn$working(case, times, series, probs), working)
    },
    ratio = function(case, reference, p, probs) {
      ratio <- best(case)(1, p)$lives / best(reference)(1, p)$lives
      with_estimate(drawn$ratio(case, reference, p, probs), ratio)
    }
  )
  population$best_failed <- function(case, times) best(case)(1, times = times)$failed[1, ]
  population
}
