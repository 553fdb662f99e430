# update() evaluates a fit's call again, as it does for lm(). A fit that was read from a file has
# outlived the names in its call, so it falls back on the values that it holds.

#' @export
update.cyclelife_fit <- function(object, formula., ..., # nolint: object_name_linter. As in stats.
                                 evaluate = TRUE) {
  caller <- parent.frame()
  request <- match.call()
  request[[1]] <- quote(stats::update.default)
  request[c("object", "evaluate")] <- list(object, FALSE)
  call <- eval(request, caller)
  if (!evaluate) {
    return(call)
  }
  held <- held_arguments(check_fit(object))
  changed <- c(names(request), if (!missing(formula.)) "formula")
  kept <- setdiff(intersect(names(call), names(held)), changed)
  values <- lapply(stats::setNames(nm = kept), function(arg) {
    argument_value(call[[arg]], arg, held[[arg]], caller)
  })
  # The values go in by name, so that no call in a message or in the new fit spells them out.
  stand_ins <- sprintf(".kept_%s", kept)
  code <- as.list(call)[kept]
  call[kept] <- lapply(stand_ins, as.name)
  fit <- eval(call, list2env(stats::setNames(values, stand_ins), parent = caller))
  fit$call[kept] <- code
  fit
}

# The arguments of its call that a fit can give from its own parts, by name.
held_arguments <- function(fit) UseMethod("held_arguments")

#' @export
held_arguments.default <- function(fit) { # nolint: object_name_linter.
  # A recalibrated fit holds the rows of its calibration instead.
  list(formula = formula(fit), data = if (!isTRUE(fit[["recalibrated"]])) fit[["data"]])
}

# A name that is gone may still be that of a function, as `data` and `df` are.
argument_value <- function(code, arg, held, env) {
  value <- tryCatch(eval(code, env), error = identity)
  if (!inherits(value, "error") && !is.function(value) && !has_lost_names(value, held)) {
    if (is.data.frame(value) && is.data.frame(held)) warn_other_data(code, value, held)
    return(value)
  }
  if (is.null(held) && arg %in% c("formula", "data")) {
    stop_cyclelife(
      "The fit was made from {.code {deparse1(code)}}, which no longer exists.",
      i = "Give {.arg {arg}} to {.fn update}."
    )
  }
  held
}

# Whether a formula uses a function or a constant that only the fit's own copy still has.
has_lost_names <- function(formula, held) {
  if (!inherits(formula, "formula") || !inherits(held, "formula")) {
    return(FALSE)
  }
  columns <- setdiff(all.vars(held), names(environment(held)))
  names <- setdiff(unlist(lapply(as.list(formula)[-1], free_names)), c(".", columns))
  !all(vapply(names, exists, NA, envir = environment(formula) %||% globalenv()))
}

# Rows may have been added on purpose, but a table without the fit's values may be a namesake.
warn_other_data <- function(code, data, held) {
  plain <- Filter(function(x) is.double(data[[x]]) && !is.object(data[[x]]), names(held))
  if (!all(vapply(plain, function(x) all(held[[x]] %in% data[[x]]), NA))) {
    warn_cyclelife(
      "{.code {deparse1(code)}} has changed since the fit, and is used as it is now.",
      i = "For the rows that were fitted, give {.code data = fit$data}."
    )
  }
}
