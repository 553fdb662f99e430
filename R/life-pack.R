#' A pack of cells
#'
#' Describes a pack, for the argument `pack` of [retention()], [b_life()], [reliability()],
#' [compare_lives()], [warranty()], [verdict()] and [report()].
#'
#' A pack is `series` groups in series, each of `parallel` cells. A group's capacity is the mean of
#' its cells', and its resistance their harmonic mean. The pack is as good as its worst group. So a
#' threshold keeps the scale of one cell. A cell that fails suddenly fails a group of one, and
#' counts in a larger group with the response that such cells showed in the test.
#'
#' The cells of a pack share their batch, their duty and their gap to service, and are otherwise
#' independent. With a `spread`, each has its own normal offset in that stress for all its life, and
#' log life is taken to be linear in the offset.
#'
#' @section What is left out:
#' * Balancing. The groups are taken to stay balanced, so none limits the pack but by its capacity.
#'   Active balancing would give more than the worst group, and a drift out of balance less.
#' * The sharing of current in a group. A weak cell does not pass its load to the others, nor does
#'   the worst group cycle more deeply than the rest.
#' * Heat that passes between cells, and any sorting of the cells before assembly.
#' * Failures of anything but the cells; [competing_risks()] adds those.
#'
#' @param series A whole number of groups in series.
#' @param parallel A whole number of cells in each group.
#' @param spread A named numeric vector: the standard deviation of each stress among the cells of
#'   one pack, as in `c(temperature_c = 2)`. Or `NULL`.
#' @return A list of class `cyclelife_pack`.
#' @examples
#' set.seed(1)
#' fit <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), simulated_storage, time = "days", draws = 400
#' )
#' pack <- battery_pack(series = 14, parallel = 3, spread = c(temperature_c = 2))
#' b_life(fit, data.frame(temperature_c = 25), threshold = 0.8, pack = pack)
#' @export
battery_pack <- function(series = 1, parallel = 1, spread = NULL) {
  if (!is.null(spread)) {
    if (is.list(spread)) spread <- unlist(spread)
    ok <- are_numbers(spread) && rlang::is_named(spread) && !anyDuplicated(names(spread)) &&
      all(is.finite(spread) & spread >= 0)
    check_that(ok, spread, "named standard deviations, such as c(temperature_c = 2)", "spread")
  }
  pack <- list(
    series = check_count(series), parallel = check_count(parallel, max = 1e4),
    spread = spread[spread > 0]
  )
  structure(pack, class = "cyclelife_pack")
}

check_pack <- function(pack, series = 1) {
  if (!is.null(pack)) {
    check_that(inherits(pack, "cyclelife_pack"), pack, "from battery_pack()", "pack")
    if (series != 1) {
      stop_cyclelife(
        "Give {.arg pack} or {.arg series}, not both.", i = "A pack has its own series."
      )
    }
  }
  pack
}

# As a plural, without an article.
describe_packs <- function(pack) {
  cells <- if (pack$parallel == 1) {
    paste(counted(pack$series, "cell"), "in series")
  } else if (pack$series == 1) {
    paste(pack$parallel, "cells in parallel")
  } else {
    paste(pack$series, "groups in series, each of", pack$parallel, "cells in parallel")
  }
  spreads <- paste(format_number(pack$spread), "in", names(pack$spread), collapse = " and ")
  paste0("packs of ", cells, if (length(pack$spread) > 0) paste(", with an sd of", spreads))
}

#' @export
print.cyclelife_pack <- function(x, ...) {
  say(sub("^packs", "A pack", describe_packs(x)), ".")
  invisible(x)
}

# The `series` and the `pack` of a question. A model of lives alone knows only when a cell fails, so
# its pack is no more than cells in series.
asked_units <- function(fit, series, pack) {
  check_count(series)
  check_pack(pack, series)
  # Some causes strike a pack only once, so they must see it whole.
  if (inherits(fit, "cyclelife_fit") && has_causes(fit)) {
    return(list(series = 1, pack = pack %||% if (series > 1) battery_pack(series)))
  }
  if (is.null(pack) || !inherits(fit, "cyclelife_fit") || has_records(fit)) {
    return(list(series = series, pack = pack))
  }
  if (pack$parallel > 1 || length(pack$spread) > 0) {
    stop_cyclelife(
      "Cells in parallel, or with a spread, need {.fn degradation_model}.",
      i = "Lives alone do not say how much a cell has left. Give the pack only its {.arg series}."
    )
  }
  list(series = pack$series, pack = NULL)
}
