# A response of lives, some of which may be unfinished: `Surv(life, failed)` on a formula's left.

# For each row its `life`, or the age that it reached if it is `censored`. NA if either is unknown.
response_lives <- function(design, data, arg = "data") {
  if (!is_surv_call(design$formula[[2]])) {
    return(list(life = response_values(design, data, arg), censored = logical(nrow(data))))
  }
  surv_lives(design, data, arg)
}

# For a model that could have been told which cells are unfinished, and was not.
warn_unmarked_lives <- function(design, data) {
  failed <- data[["failed"]]
  marked <- "failed" %in% response_columns(design) || is_surv_call(design$formula[[2]])
  unfinished <- if (is.atomic(failed)) tolower(failed) %in% c("false", "0")
  if (!marked && any(unfinished & !is.na(response_values(design, data)))) {
    warn_cyclelife(
      "Column {.code failed} says that {name_rows(data, unfinished, design$unit)} had not failed,
       but every {.code {response_label(design)}} counts as a failure.",
      i = "Write {.code survival::Surv({response_label(design)}, failed)} on the formula's left."
    )
  }
}

# Refuses rows of `data` that are those of the `trained` table. Laboratories use names again, and
# values can agree by chance, so it takes the features and either the name or the response.
check_not_trained <- function(design, data, trained) {
  keys <- function(columns) {
    both <- lapply(columns, function(column) {
      exact <- function(x) if (is.numeric(x)) sprintf("%.10g", x) else as.character(x)
      c(exact(data[[column]]), exact(trained[[column]]))
    })
    do.call(paste, c(list(character(nrow(data) + nrow(trained))), both, sep = "\r"))
  }
  new <- seq_len(nrow(data))
  seen <- function(columns) keys(columns)[new] %in% keys(columns)[-new]
  named <- design$unit %in% intersect(names(data), names(trained))
  same <- seen(c(design$variables, response_columns(design)))
  ties <- function(columns) mean(duplicated(keys(columns)[-new]))
  telling <- any(vapply(design$numeric, ties, 0) == 0) ||
    (mean(same) > 0.5 && ties(c(design$variables, response_columns(design))) < 0.1)
  same <- (same & telling) | (named & seen(c(if (named) design$unit, design$variables)))
  if (any(same)) stop_trained(name_rows(data, same, design$unit))
  if (named && any(seen(design$unit))) {
    warn_same_names(name_rows(data, seen(design$unit), design$unit))
  }
}

stop_trained <- function(cells) {
  stop_cyclelife(
    "The model was trained on {cells}, so its errors there are too small to calibrate it.",
    i = "Give only cells that it has not seen."
  )
}

warn_same_names <- function(cells) {
  warn_cyclelife(
    "The training data have {cells} too, with other values.",
    i = "If those are the same cells, leave them out: the intervals would be too narrow."
  )
}
