# The population of cells at some conditions, as a fit knows it. Decisions and their plots use a
# model through this alone.

# `settings` may hold the `method` of the limits, a `profile`, a `pack`, `threads`, and the name
# `arg` under which the user gave `newdata`. For a plot they hold `bands`; see for_plots().
life_population <- function(fit, newdata, threshold, settings = list()) {
  UseMethod("life_population")
}

#' @export
life_population.default <- function(fit, newdata, threshold, # nolint: object_name_linter.
                                    settings = list()) {
  stop_cyclelife(
    "{.arg fit} must be from {.fn degradation_model} or {.fn life_model}, not {describe(fit)}.",
    i = "Decisions need a model in which cells differ. {.fn observed_life} turns records into
         lives for {.fn life_model}."
  )
}

# The same for the response at some `times`. It has the `conditions`, `index`, `cases` and `labels`
# of a population, and the `direction` in which the response goes, which may be a size. `draw(case,
# p)` has a row for each draw, and a column for each time and, within that, each share.
response_population <- function(fit, newdata, times, settings = list()) {
  UseMethod("response_population")
}

#' @export
response_population.default <- function(fit, newdata, times, # nolint: object_name_linter.
                                        settings = list()) {
  stop_cyclelife("{.arg fit} must be from {.fn degradation_model}, not {describe(fit)}.")
}

# A model may interpolate the limits for a plot, and keep its work for the next in `bands`. It needs
# only so many `draws` that ten lie beyond each limit at the `level`.
for_plots <- function(settings, level) {
  if (!is.null(settings[["bands"]])) {
    return(settings)
  }
  c(settings, bands = new.env(), draws = max(round(20 / (1 - level)), 400))
}

has_population <- function(fit) UseMethod("has_population")

#' @export
has_population.default <- function(fit) FALSE # nolint: object_name_linter.

# Other fits that the data cannot tell from this one, named by what they are.
rival_fits <- function(fit) UseMethod("rival_fits")

#' @export
rival_fits.default <- function(fit) list() # nolint: object_name_linter.

# A population has
# * the `conditions` to show beside each row of `newdata`, and each row's `index` among the distinct
#   `cases`, which have `labels`. Only the model reads a case;
# * `draw(cases)`, which draws those cases jointly. It gives a function of a case's number, shares
#   `p` and `times`. That gives the `lives` and the shares `failed`, with a row for each draw. If
#   the population has `uses`, which are the conditions most like each case's duties, it also takes
#   `by_kind`, and then gives the shares failed of each of the `kinds` of user, and their `shares`;
# * the `limits` of its quantities, which by default summarise the draws;
# * `best_failed(case, times)`, the shares at the estimates, if the model has such.
new_population <- function(conditions, index, cases, labels, draw, limits = drawn_limits(draw),
                           best_failed = NULL) {
  list(
    conditions = conditions, index = index, cases = cases, labels = labels, draw = draw,
    limits = limits, best_failed = best_failed
  )
}

# Each function gives a row for each share or time: the estimate, its standard error, and the limits
# at two `probs`. The second of those is 1 for a lower bound alone. A model may leave out the limits
# of those shares that are not `banded`.
drawn_limits <- function(draw) {
  list(
    life = function(case, p, probs, banded = p) {
      summarise_drawn(draw(list(case))(1, p = p)$lives, probs)
    },
    working = function(case, times, series, probs) {
      summarise_drawn((1 - draw(list(case))(1, times = times)$failed)^series, probs)
    },
    ratio = function(case, reference, p, probs) {
      drawn <- draw(list(reference, case))
      summarise_drawn(drawn(2, p = p)$lives / drawn(1, p = p)$lives, probs)
    }
  )
}

# A draw that is undefined, as a ratio of two infinite lives is, counts against both limits.
summarise_drawn <- function(draws, probs) {
  check_enough_draws(nrow(draws), probs, "draw")
  count <- nrow(draws)
  # These are quantiles of type 1, from below and from above.
  ranks <- stats::quantile(seq_len(count), c(probs[[1]], 1 - probs[[2]]), names = FALSE, type = 1)
  t(vapply(seq_len(ncol(draws)), function(k) {
    x <- draws[, k]
    undefined <- sum(is.na(x))
    defined <- count - undefined
    places <- c(
      floor((defined + 1) / 2), ceiling((defined + 1) / 2), ranks[[1]] - undefined,
      count + 1 - ranks[[2]]
    )
    inside <- places >= 1 & places <= defined
    found <- c(NA, NA, -Inf, Inf)
    found[inside] <- sort.int(x[!is.na(x)], partial = unique(places[inside]))[places[inside]]
    c(mean(found[1:2]), if (all(is.finite(x))) stats::sd(x) else Inf, found[3:4])
  }, numeric(4)))
}

# The share of cells that has failed when a share `p` of packs has.
cell_share <- function(p, series) -expm1(log1p(-p) / series)

# `find(case)` gives four columns for each of the `values`. The result has them for each row of
# `newdata` in turn.
limits_by_row <- function(population, values, find) {
  count <- length(values)
  check_prediction_size(length(population$index), 4 * count)
  bar <- cli::cli_progress_bar("Working out limits", total = length(population$cases))
  found <- matrix(NA_real_, length(population$cases) * count, 4)
  for (k in seq_along(population$cases)) {
    found[(k - 1) * count + seq_len(count), ] <- find(population$cases[[k]])
    cli::cli_progress_update(id = bar)
  }
  found <- found[rep((population$index - 1) * count, each = count) + seq_len(count), , drop = FALSE]
  estimate_table(found[, 1], found[, 2], found[, 3:4, drop = FALSE])
}

# The lives that the fitted cells showed: their `stress`, the `lower` and `upper` ends of each life,
# which are -Inf and Inf where it is open, and a `count`. The `paper` is the name of the
# distribution on whose scales to plot them.
seen_lives <- function(fit, threshold) UseMethod("seen_lives")

# A cell that changed its stress belongs to no condition.
#' @export
seen_lives.default <- function(fit, threshold) { # nolint: object_name_linter.
  history <- model_history(fit)
  changed <- stress_changes(stress_levels(history_stress(history))$index, history$unit)
  lives <- known_lives(history, threshold)
  kept <- !seq_along(history$names) %in% history$unit[changed] & !is.na(lives$failed)
  list(
    stress = take_rows(fit$stress, kept), lower = lives$life[kept],
    upper = ifelse(lives$failed, lives$life, Inf)[kept], count = rep(1, sum(kept)),
    paper = "lognormal"
  )
}

# A row for each of a fit's cells, with its `life` and whether it `failed`, as the fit counts them.
cell_lives <- function(fit, threshold) UseMethod("cell_lives")

# The units that a fit knows by their lives alone, or NULL: their `stress`, and each row's `life`,
# whether it `failed` and its `count`. They may have a `profile`, a `pack` and a `threshold`.
counted_lives <- function(fit) UseMethod("counted_lives")

# One time for each life: the middle of its interval, or its one known end.
plotted_times <- function(lives) {
  ifelse(
    is.finite(lives$lower + lives$upper), (lives$lower + lives$upper) / 2,
    ifelse(is.finite(lives$upper), lives$upper, lives$lower)
  )
}
