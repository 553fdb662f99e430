#' Planning values, for a test without a pilot
#'
#' States what you expect of the cells, for [plan_test()] and [plan_optimal()]. With a
#' `threshold`, the test measures a response and is analysed by [degradation_model()].
#' Without one, it records lives alone, for [life_model()].
#'
#' Log life is linear in the formula's terms, but for a lack of fit that each simulated
#' test draws afresh. A response starts at 1 and reaches the threshold at the cell's
#' life, as a power of time, with independent noise.
#'
#' The values themselves are taken as true. [plan_optimal()] shows how a plan's precision
#' moves if they are wrong.
#'
#' @param formula A one-sided formula of numeric terms, such as `~ arrhenius(temperature_c)`.
#' @param use,highest Data frames with one row: the use condition, and the highest stress
#'   that a test might have. The lack of fit is scaled to the range between them.
#' @param life A number: the life at the use condition by which a share `p` has failed.
#' @param slopes A numeric vector with a coefficient of log life for each term, such as the
#'   activation energy in eV.
#' @param scatter A number: the standard deviation of log life for the lognormal, and one
#'   over the shape for the Weibull and the loglogistic.
#' @param p A number between 0 and 1.
#' @param distribution A string: `"lognormal"`, `"weibull"` or `"loglogistic"`.
#' @param lack_of_fit A number from 0 up: the scale of log life's departure from the
#'   relationship, as in [degradation_prior()]. The textbook's plans have 0.
#' @param threshold A number other than 1: the response at which a cell has failed, as a
#'   share of its start. Or `NULL`.
#' @param exponent A number: the power of time in the response's change.
#' @param noise A number: the standard deviation of a measurement, as a share of the start.
#' @param time A string: the name of the clock, such as `"days"`.
#' @return A list of class `cyclelife_planning_values`.
#' @examples
#' # Meeker and Escobar's adhesive: 0.1 % fail within 183 days at 50 C
#' bond <- planning_values(
#'   ~ arrhenius(temperature_c), use = data.frame(temperature_c = 50),
#'   highest = data.frame(temperature_c = 120), life = 183, p = 0.001, slopes = 0.726,
#'   scatter = 1 / 1.667, distribution = "weibull", lack_of_fit = 0, time = "days"
#' )
#' bond
#' split <- data.frame(temperature_c = c(78, 98, 120), cells = c(156, 60, 84))
#' plan_test(bond, stresses = split, cycles = 183, p = 0.1, simulations = 20)
#' @export
planning_values <- function(formula, use, highest, life, slopes, scatter, p = 0.5,
                            distribution = "lognormal", lack_of_fit = 0.15, threshold = NULL,
                            exponent = 0.5, noise = 0.001, time = "cycle") {
  wanted <- "a one-sided formula, such as ~ arrhenius(temperature_c)"
  check_that(
    rlang::is_formula(check_given(formula, wanted), lhs = FALSE), formula, wanted, "formula"
  )
  values <- list(
    life = check_positive(check_given(life, "Give the life that you expect in use."), "life"),
    scatter = check_positive(check_given(scatter, "Give the sd of log life."), "scatter"),
    p = check_level(p), lack_of_fit = check_from_zero(lack_of_fit),
    distribution = check_choice(distribution, c("lognormal", "weibull", "loglogistic")),
    threshold = threshold, exponent = check_positive(exponent), noise = check_positive(noise)
  )
  if (!is.null(threshold)) {
    ok <- is_number(threshold) && threshold > 0 && threshold != 1
    check_that(ok, threshold, "a share of the start, such as 0.8 or 1.5", "threshold")
  }
  values <- c(values, stress_range(formula, check_table(use), check_table(highest), time))
  terms <- values$design$columns[-1]
  ok <- are_numbers(check_given(slopes, "Give one for each term.")) && all(is.finite(slopes)) &&
    length(slopes) == length(terms) && setequal(names(slopes) %||% terms, terms)
  check_that(ok, slopes, paste("a number for each of", some(terms, 10)), "slopes")
  values$slopes <- stats::setNames(if (is.null(names(slopes))) slopes else slopes[terms], terms)
  structure(values, class = "cyclelife_planning_values")
}

# The `design`, the `use` and `highest` conditions, and a `grid` of three levels of each stress.
stress_range <- function(formula, use, highest, time) {
  columns <- columns_of(formula_leaves(formula[[2]]), use)
  check_columns(highest, columns, "highest")
  if (nrow(use) != 1 || nrow(highest) != 1 || !length(columns) %in% 1:3) {
    stop_cyclelife("{.arg use} and {.arg highest} must each be one row, of one to three stresses.")
  }
  ranges <- lapply(stats::setNames(nm = columns), function(column) {
    ends <- c(check_numeric_column(use, column), check_numeric_column(highest, column))
    if (!isTRUE(ends[[1]] != ends[[2]])) {
      stop_cyclelife("{.arg use} and {.arg highest} must have two values of {some(column)}.")
    }
    seq(ends[[1]], ends[[2]], length.out = 3)
  })
  grid <- expand.grid(ranges, KEEP.OUT.ATTRS = FALSE)
  both <- rlang::new_formula(quote(.response), formula[[2]], environment(formula))
  design <- new_design(both, cbind(grid, .response = 1), "cell", check_string(time))
  design <- train_design(design, grid)
  check_estimable(design_matrix(design, grid))
  list(
    design = design, use = take_rows(grid, 1), highest = take_rows(grid, nrow(grid)), grid = grid
  )
}

# The location of log life at some conditions.
assumed_locations <- function(values, conditions) {
  x <- design_matrix(values$design, rbind(values$use, conditions), "stresses")[, -1, drop = FALSE]
  line <- as.vector(x %*% values$slopes)
  log(values$life) - assumed_scatter(values, values$p) + line[-1] - line[[1]]
}

assumed_scatter <- function(values, p) {
  values$scatter * life_distributions[[values$distribution]]$quantile(p)
}

#' @export
print.cyclelife_planning_values <- function(x, ...) {
  say_title("Planning values", x$design$formula[-2])
  ends <- rbind(x$use, x$highest)
  life <- function(p) exp(assumed_locations(x, ends) + assumed_scatter(x, p))
  title <- paste(life_distributions[[x$distribution]]$title, "lives in", clock_unit(x$design))
  show_table(
    bind_stress(NULL, ends, data.frame(B10 = life(0.1), B50 = life(0.5))), paste0(title, ":")
  )
  say(
    "The lack of fit has a scale of ", format_percent(x$lack_of_fit), ". ",
    if (is.null(x$threshold)) {
      "A test records lives alone."
    } else {
      paste0(
        "The response goes from 1 to ", x$threshold, " as time to the power ", x$exponent,
        ", with noise of ", x$noise, "."
      )
    }
  )
  invisible(x)
}

# The values become a pilot that shows just them, and that analyses the simulated tests.
#' @export
test_planner.cyclelife_planning_values <- function(model, target) { # nolint: object_name_linter.
  if (!is.null(target$threshold) && !identical(target$threshold, model$threshold)) {
    stop_cyclelife("Planning values have their own {.arg threshold}.", i = "Leave it out.")
  }
  target$threshold <- model$threshold
  target$use <- as_conditions(model$design, target$use %||% model$use, "newdata")
  model$lack_of_fit <- target$lack_of_fit %||% model$lack_of_fit
  of_lives <- is.null(model$threshold)
  target$lack_of_fit <- if (of_lives) model$lack_of_fit
  pilot <- suppressWarnings(
    if (of_lives) ideal_lives(model) else with_seed(integration_seed, ideal_records(model)),
    classes = "cyclelife_warning"
  )
  planner <- without_support_warnings(test_planner(pilot, target))
  planner$usual[c("levels", "counts")] <- list(model$grid, NULL)
  planner[c("pilot", "target", "highest")] <- list(pilot, target, model$highest)
  planner[c("draw_future", "is_far")] <- NULL
  if (of_lives) {
    return(planner)
  }
  planner$life <- exp(
    assumed_locations(model, target$use) + assumed_scatter(model, target$p %||% 0.5)
  )
  planner$usual$every <- signif(min(exp(assumed_locations(model, model$grid))) / 10, 1)
  planner$draw <- function(levels) draw_assumed_test(model, target$use, planner$life, levels)
  planner
}

# So many lives that there is no doubt, placed so that the estimates are the values exactly.
ideal_lives <- function(values) {
  rows <- take_rows(values$grid, rep(seq_len(nrow(values$grid)), each = 5))
  deviates <- rep_len(assumed_scatter(values, stats::ppoints(5)), nrow(rows))
  formula <- refit_formula(values$design)
  formula[[2]] <- quote(survival::Surv(.response))
  fit <- function(formula, lives) {
    life_model(
      formula, cbind(rows, .response = exp(lives)), values$distribution, rep(1e8, nrow(rows)),
      time_unit = values$design$cycle
    )
  }
  own <- coef(fit(survival::Surv(.response) ~ 1, deviates))
  stretch <- values$scatter / own[[2]]^life_distributions[[values$distribution]]$power
  fit(formula, assumed_locations(values, rows) + stretch * (deviates - own[[1]]))
}

# Each level runs to its own life. The cells' lives are even quantiles, and follow the line.
ideal_records <- function(values) {
  design <- values$design
  count <- ceiling(24 / nrow(values$grid))
  tests <- lapply(seq_len(nrow(values$grid)), function(row) {
    location <- assumed_locations(values, take_rows(values$grid, row))
    lives <- exp(location + assumed_scatter(values, stats::ppoints(count)))
    plan <- list(rows = row, counts = count, times = exp(location) * 0:12 / 10)
    assumed_records(values, values$grid, plan, function(row, count) lives, draw_seed())
  })
  prior <- degradation_prior(
    lack_of_fit = if (
      values$lack_of_fit > 0
    ) distributional::dist_degenerate(values$lack_of_fit) else 0
  )
  pilot <- degradation_model(
    refit_formula(design), do.call(rbind, tests), design$cycle, prior = prior, checkups = TRUE,
    draws = 200
  )
  # Real tests do not know their lack of fit, and are analysed under the usual prior.
  if (values$lack_of_fit > 0) pilot$prior <- degradation_prior()
  with_outline(pilot)
}

# `lives(row, count)` gives those of a level's cells.
assumed_records <- function(values, levels, plan, lives, seed) {
  respond <- function(row, count, rows) {
    noise <- vapply(seq_len(count), function(cell) {
      standard_normals_cpp(nrow(rows), seed + 1e5 * row + cell)
    }, plan$times)
    ages <- outer(plan$times, lives(row, count), "/")
    1 + (values$threshold - 1) * ages^values$exponent + values$noise * noise
  }
  planned_records(values$design, levels, plan, respond, ending_rule(1, values$threshold))
}

draw_assumed_test <- function(values, use, life, levels) {
  terms <- function(rows) design_matrix(values$design, rows, "stresses")[, -1, drop = FALSE]
  departures <- draw_departures(
    terms(rbind(use, levels)), term_spans(values$design, values$grid), values$lack_of_fit
  )
  locations <- assumed_locations(values, levels) + departures
  seed <- draw_seed()
  lives <- function(row, count) {
    shares <- stats::pnorm(standard_normals_cpp(count, seed - row))
    exp(locations[[row]] + assumed_scatter(values, shares))
  }
  list(life = life, run = function(plan) assumed_records(values, levels, plan, lives, seed))
}
