# A table of lives, from a formula with Surv() on its left.

# The `design`, each row's `stress`, and its `lives`: the `lower` and `upper` end, and the `count`.
# It also has the conditions that are `unused`. Rows with a count of 0 stand for no unit, and are
# not kept.
read_lives <- function(formula, data, weights, time_unit) {
  wanted <- "a formula such as survival::Surv(life, failed) ~ arrhenius(temperature_c)"
  check_given(formula, paste0("Give ", wanted, "."))
  check_that(rlang::is_formula(formula, lhs = TRUE), formula, wanted, "formula")
  data <- check_table(data)
  counts <- frequency_weights(weights, data)
  parts <- without_strata(formula)
  stored <- if (is.name(formula[[2]])) data[[as.character(formula[[2]])]]
  if (inherits(stored, "Surv")) data[[as.character(formula[[2]])]] <- seq_len(nrow(data))
  design <- new_design(parts$formula, offered_columns(formula, data, counts$columns), "cell")
  design$strata <- parts$strata
  design$variables <- union(design$variables, parts$strata)
  data <- in_trained_units(design, check_columns(data, design$variables))
  lives <- surv_ends(if (inherits(stored, "Surv")) stored else surv_response(design, data), design)
  lives$count <- counts$values
  kept <- lives$count > 0
  for (column in design$variables) check_complete_column(data, column)
  stress <- take_rows(data[design$variables], kept)
  others <- take_rows(data[setdiff(names(data), c(counts$columns, design$unit))], kept)
  design$cycle <- time_unit_of(design, time_unit)
  list(
    design = train_design(design, stress), stress = stress, lives = take_rows(lives, kept),
    rows = which(kept), unused = unused_conditions(others, design)
  )
}

# `weights` is a quosure of NULL, of numbers, of a column, or of a column's name.
frequency_weights <- function(weights, data) {
  values <- tryCatch(rlang::eval_tidy(weights, data), error = function(error) {
    stop_cyclelife("{.arg weights} cannot be evaluated: {conditionMessage(error)}")
  })
  columns <- intersect(all.vars(rlang::quo_get_expr(weights)), names(data))
  if (rlang::is_string(values)) {
    columns <- values
    values <- check_numeric_column(check_columns(data, values), values)
  }
  values <- plain_vector(values %||% rep(1, nrow(data)))
  ok <- are_numbers(values) && length(values) == nrow(data)
  check_that(ok, values, "a column of counts, or a count for each row", "weights")
  row <- which(!is.finite(values) | values < 0 | values != round(values))[1]
  if (!is.na(row)) {
    stop_cyclelife(
      "{.arg weights} count units, but row {row} has {values[[row]]}.",
      i = "Give whole numbers from 0 up."
    )
  }
  if (all(values == 0)) stop_cyclelife("{.arg weights} are all 0, so there are no units.")
  list(values = as.numeric(values), columns = columns)
}

# A dot leaves out the counts, and whatever of observed_life() would give a life away.
offered_columns <- function(formula, data, counts) {
  hidden <- setdiff(c(counts, "life", "failed"), all.vars(formula))
  if ("." %in% all.vars(formula[[3]])) data[setdiff(names(data), hidden)] else data
}

without_strata <- function(formula) {
  terms <- Filter(function(leaf) rlang::is_call(leaf, "strata"), formula_leaves(formula[[3]]))
  columns <- character()
  for (term in terms) {
    arguments <- as.list(term)[-1]
    rest <- drop_term(formula[[3]], term)
    if (identical(rest, formula[[3]]) || !all(vapply(arguments, is.name, NA))) {
      stop_cyclelife(
        "This model does not understand the term {.code {deparse1(term)}} as it stands.",
        i = "Add it to the other terms, with columns inside: {.code + strata(supplier)}."
      )
    }
    formula[[3]] <- rest
    columns <- union(columns, vapply(arguments, as.character, ""))
  }
  list(formula = formula, strata = columns)
}

surv_response <- function(design, data) {
  columns <- check_no_stray_text(data, design$responses)[design$responses]
  env <- rlang::env(formula_environment(design), Surv = survival::Surv)
  evaluate_terms(eval(design$formula[[2]], columns, env))
}

surv_ends <- function(response, design) {
  if (!inherits(response, "Surv")) {
    stop_cyclelife(
      "The formula's left side must say which units failed, but is
       {.code {response_label(design)}}.",
      i = "Write {.code survival::Surv(life, failed)}, or {.code survival::Surv(life)} if all did."
    )
  }
  type <- attr(response, "type")
  if (!type %in% c("right", "left", "interval")) {
    stop_cyclelife(
      "{.fn life_model} takes right-, left- and interval-censored lives, not the type
       {some(type)}.",
      i = "For intervals, write {.code survival::Surv(lower, upper, type = \"interval2\")}. An event
           must be 0 or 1, or logical."
    )
  }
  values <- unclass(response)
  time <- values[, 1]
  # The codes of the type "interval": 0 is right-censored, 1 exact, 2 left-censored, 3 an interval.
  status <- values[, ncol(values)]
  if (type == "left") status <- 2 - status
  rows <- which(!is.finite(time + status))
  if (length(rows) > 0) {
    stop_cyclelife(
      "{.code {response_label(design)}} is missing or invalid in row {some(rows)}.",
      i = "A row needs a time and an event of 0 or 1, or an interval with its ends in order."
    )
  }
  upper <- ifelse(status == 0, Inf, ifelse(status == 3, values[, 2], time))
  data.frame(lower = unname(ifelse(status == 2, -Inf, time)), upper = unname(upper))
}

# A column such as `hours` names its unit, and one such as `life` does not.
time_unit_of <- function(design, given) {
  if (!is.null(given)) {
    return(check_string(given, "time_unit"))
  }
  name <- c(design$responses, "")[[1]]
  units <- "(^|[_.])(cyc(le)?|efc|hour|day|week|month|year|minute|second|km|mile)s?($|[_.])"
  # A time that is computed may be in another unit than its column.
  plain <- is.call(design$formula[[2]]) && is.name(as.list(design$formula[[2]])[2][[1]])
  named <- if (grepl(units, name, ignore.case = TRUE)) sub("^cycle_life$", "cycles", name)
  (if (plain) design$measures[[name]]$unit %||% named) %||% "time units"
}

# A life on the log scale must be positive. A unit that is not known to have lived at all is fine.
check_positive_lives <- function(table, family) {
  lives <- table$lives
  negative <- lives$upper < 0 | (lives$lower < 0 & is.finite(lives$lower))
  wrong <- which(negative | (family$log & lives$upper == 0))
  if (length(wrong) > 0) {
    stop_cyclelife(
      "Lives must be positive, but are not in row {some(table$rows[wrong])}.",
      i = "A unit that was dead on arrival has no life. For one that had failed by its first
           inspection, give that time as the upper end of an interval."
    )
  }
  if (all(lives$lower <= 0 & is.infinite(lives$upper))) {
    stop_cyclelife("No unit has been on test for any time.")
  }
}

failure_count <- function(lives) sum(lives$count[is.finite(lives$upper)])
