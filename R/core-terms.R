# The terms of a formula, one at a time. A row's value must not depend on the other rows, or a
# prediction would change with the rest of `newdata`.

formula_operators <- c("+", "-", "*", "/", ":", "^", "%in%", "(")

# The pieces between the operators of a formula's right side. A long sum is deep, so it is walked
# without recursion.
formula_leaves <- function(side) {
  waiting <- list(side)
  leaves <- list()
  while (length(waiting) > 0) {
    piece <- waiting[[1]]
    waiting <- waiting[-1]
    if (rlang::is_call(piece, formula_operators)) {
      waiting <- c(as.list(piece)[-1], waiting)
    } else if (is.language(piece) && !identical(piece, quote(.))) {
      leaves <- c(leaves, piece)
    }
  }
  leaves
}

# A sum with 1 in the place of one of its terms.
drop_term <- function(side, term) {
  if (identical(side, term)) {
    return(1)
  }
  if (rlang::is_call(side, "+", 2)) side[[3]] <- drop_term(side[[3]], term)
  if (rlang::is_call(side, c("+", "-"), 2)) side[[2]] <- drop_term(side[[2]], term)
  side
}

# Terms that mean something special to other packages. Evaluated, they would pass as covariates.
special_terms <- c(
  "|", "||", "offset", "cluster", "strata", "frailty", "frailty.gamma", "frailty.gaussian",
  "frailty.t", "tt", "pspline", "ridge", "Error", "s", "te", "ti", "t2"
)

# A user's own function may have such a name.
is_special_term <- function(leaf, scope) {
  rlang::is_call(leaf, special_terms) && is.null(scope[[rlang::call_name(leaf)]]$code)
}

stop_special_term <- function(leaf) {
  stop_cyclelife(
    "This model does not understand the term {.code {deparse1(leaf)}}.",
    i = "A formula may hold columns, functions of them and interactions, but no random effect,
         cluster, stratum, smooth or offset. A batch can enter as a factor."
  )
}

# Values such as log(-1) are reported by the callers, which know the row.
evaluate_terms <- function(code) {
  tryCatch(suppressWarnings(code), error = function(error) {
    if (inherits(error, "cyclelife_error")) stop(error)
    stop_cyclelife("The formula cannot be evaluated: {conditionMessage(error)}")
  })
}

value_or_null <- function(code, data, env) {
  tryCatch(suppressWarnings(eval(code, data, env)), error = function(error) NULL)
}

# Writes into `code` what it learns from `data`: summaries such as mean(x), of up to `longest`
# values, and bases such as those of poly() and scale().
freeze_term <- function(code, data, env, longest = Inf, basis = TRUE) {
  if (!reads_columns(code, data)) {
    return(code)
  }
  value <- value_or_null(code, data, env)
  by_row <- NROW(value) == nrow(data)
  if (!by_row && is_summary(value, longest)) {
    return(value)
  }
  for (k in which(vapply(as.list(code), is.call, NA)[-1]) + 1) {
    code[[k]] <- freeze_term(code[[k]], data, env, longest)
  }
  if (!by_row || !basis) {
    return(code)
  }
  # The difference of two times picks its unit by its smallest value.
  if (inherits(value, "difftime")) {
    return(call("units<-", code, units(value)))
  }
  stats::makepredictcall(value, code)
}

reads_columns <- function(code, data) {
  is.call(code) && !rlang::is_call(code, "function") && any(all.vars(code) %in% names(data))
}

is_summary <- function(value, longest) {
  is.atomic(value) && length(value) > 0 && length(value) <= longest
}

# A frozen term, after a trial that it gives the same for some of the `groups` of rows alone.
frozen_term <- function(term, data, env, groups = NULL) {
  if (!is.call(term)) {
    return(term)
  }
  data <- data[intersect(names(data), all.vars(term))]
  whole <- term_value(term, data, env)
  frozen <- freeze_term(term, data, env, longest = if (is.null(groups)) Inf else 1)
  for (rows in trial_rows(data[[1]], groups)) {
    part <- value_or_null(frozen, take_rows(data, rows), env)
    if (!is.null(part) && !same_values(part, take_values(whole, rows))) {
      stop_cyclelife(
        "The value of {.code {deparse1(term)}} in one row depends on
         {if (is.null(groups)) 'the other rows' else 'other cells'}, so it would change with the
         rest of {.arg newdata}.",
        i = "Compute it as a column of {.arg data}, or write its constants into the formula."
      )
    }
  }
  frozen
}

term_value <- function(term, data, env) {
  value <- withCallingHandlers(
    evaluate_terms(eval(term, data, env)),
    # A missing column may have the name of a function, as `time` has.
    cyclelife_error = function(error) {
      outside <- setdiff(free_names(term)$variables, c(names(data), named_arguments(term)))
      check_columns(data[0], Filter(function(name) is.function(get0(name, env)), outside))
    }
  )
  if (inherits(value, "Surv")) stop_censored(deparse1(term))
  if (!is.atomic(value) || NROW(value) != nrow(data)) {
    stop_cyclelife("{.code {deparse1(term)}} must give one value for each row.")
  }
  value
}

# The names that are passed as `FUN = max` is.
named_arguments <- function(code) {
  if (!is.call(code)) {
    return(character())
  }
  arguments <- as.list(code)[-1]
  named <- Filter(is.name, arguments[nzchar(rlang::names2(arguments))])
  c(vapply(named, as.character, ""), unlist(lapply(Filter(is.call, arguments), named_arguments)))
}

# The lowest, middle and highest rows by `key`, and the lower half; or the groups that hold them.
# A row comes twice, as poly() takes a single second value for its degree.
trial_rows <- function(key, groups) {
  ranked <- radix_order(key)
  single <- ranked[unique(ceiling(length(ranked) * c(1e-9, 0.5, 1)))]
  if (!is.null(groups)) {
    return(unique(lapply(single, function(row) which(groups == groups[[row]]))))
  }
  c(lapply(single, rep, 2), list(utils::head(ranked, max(length(ranked) %/% 2, 2))))
}

same_values <- function(x, y) {
  plain <- function(x) if (is.factor(x)) as.character(x) else as.vector(unclass(x))
  isTRUE(all.equal(plain(x), plain(y), tolerance = 1e-8))
}

# Arithmetic on the numbers alone would take mAh for Ah, and degrees Fahrenheit for Celsius.
check_term_units <- function(term, measures) {
  measures <- measures[intersect(names(measures), all.vars(term))]
  given <- unlist(lapply(measures, function(measure) if (measure$kind == "units") measure$unit))
  if (rlang::is_call(term, "arrhenius") && !all(given %in% c("K", "\u00b0C", "degC"))) {
    stop_cyclelife("{.fn arrhenius} takes Celsius or kelvins, but {names(given)} is in {given}.")
  }
  for (column in names(given)) {
    alike <- vapply(given, units::ud_are_convertible, NA, given[[column]])
    if (any(given[alike] != given[[column]])) {
      stop_cyclelife(
        "{.code {deparse1(term)}} mixes units: {paste(names(given), 'is in', given)[alike]}.",
        i = "Convert those columns to one unit."
      )
    }
  }
}
