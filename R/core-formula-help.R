#' What a formula may hold
#'
#' Formulas work as in [lm()]: columns, functions of them, interactions, factors, backticks, and
#' bases such as `poly()` and `splines::ns()`. A fit gives the same result on a worker and after
#' [readRDS()]. A dot stands for all other columns but the cell, the clock, and the bounds
#' `life_lower` and `life_upper` of [observed_life()].
#'
#' @section Your own functions and constants:
#' A fit keeps a copy of each function of yours that its formula calls, with the values and
#' functions that it uses, and the name of the package of any other. Changing them later does not
#' change the fit. Anything that has a value for each row must be a column of the data.
#'
#' @section Terms that depend on other rows:
#' A prediction never depends on the other rows of `newdata`. Summaries, as in `I(x - mean(x))`,
#' and bases are fixed at the fit; in an accelerated test they are those of the cells' stresses, not
#' of the rows. A term that cannot be fixed, such as `rank(x)` or `cut(x, 3)`, is refused. The left
#' side may use the other rows of its own cell, which are in order of time:
#' `capacity_ah / ave(capacity_ah, cell, FUN = function(x) x[1])`.
#'
#' @section Terms that are refused:
#' Only [degradation_model()] understands `(1 | batch)`, and only [life_model()] `strata()`. No
#' model understands `cluster()`, `frailty()`, `offset()` or a smooth, so they are errors.
#' [conformal()] passes them all on to its fitter. Cells have their own effects, so `(1 | cell)` is
#' left out with a warning. The clock is no stress, and is refused in an accelerated test's terms.
#'
#' @section Fitting again:
#' [update()] evaluates the fit's call again, as for [lm()]. If the table or the formula that it
#' names no longer exists, as after [readRDS()], the fit's own copy is used. That has only the
#' columns of its formula. If the table has changed, it is used as it is now, with a warning.
#'
#' @section Columns:
#' | Class | Treatment |
#' |---|---|
#' | `difftime`, `units` | converted to the fit's unit; plain numbers are taken to be in it |
#' | `Date`, `POSIXct` | must have the class that the fit had |
#' | `logical` | in new data, also 0 and 1, or text such as `"TRUE"`; other text is refused |
#' | `integer64` | converted to numbers; past 2^53 to text, which can name cells |
#' | matrix, list, `Surv` | refused by name, but for a `Surv` on the left in [life_model()] |
#'
#' A column such as `current_a` or `time_s` that has units is converted to those of its name. One
#' term may not mix units of the same kind, such as mAh and Ah. If a result has a column with the
#' name of one of yours, as `cell` or `life`, yours gets a number after its name.
#'
#' @name formulas
#' @seealso [histories]
NULL
