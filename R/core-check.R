# Argument and column checks. Each stops with the cause, or returns its input.

is_number <- function(x) are_numbers(x) && length(x) == 1 && is.finite(x)

# Their bits or their units would be lost in the arithmetic.
are_numbers <- function(x) is.numeric(x) && !inherits(x, c("integer64", "units"))

check_that <- function(ok, x, wanted, arg) {
  if (!isTRUE(ok)) stop_cyclelife("{.arg {arg}} must be {wanted}, not {describe(x)}.")
  x
}

check_given <- function(x, hint, arg = rlang::caller_arg(x)) {
  if (missing(x) || is.null(x)) stop_cyclelife("{.arg {arg}} is missing.", i = "{hint}")
  x
}

check_count <- function(x, min = 1, max = 1e7, arg = rlang::caller_arg(x)) {
  ok <- is_number(x) && x == round(x) && x >= min && x <= max
  check_that(ok, x, paste("a whole number from", min, "to", format_number(max, 15)), arg)
}

check_counts <- function(x, min = 1, max = 1e7, arg = rlang::caller_arg(x)) {
  check_that(are_numbers(x) && length(x) > 0, x, "one or more whole numbers", arg)
  wrong <- !is.finite(x) | x != round(x) | x < min | x > max
  if (any(wrong)) check_count(x[wrong][[1]], min, max, arg)
  x
}

check_positive <- function(x, arg = rlang::caller_arg(x)) {
  check_that(is_number(x) && x > 0, x, "one positive number", arg)
}

check_level <- function(x, arg = rlang::caller_arg(x)) {
  check_that(is_number(x) && x > 0 && x < 1, x, "a proportion between 0 and 1, such as 0.95", arg)
}

check_probs <- function(x, arg = rlang::caller_arg(x)) {
  ok <- is.numeric(x) && length(x) > 0 && all(x >= 0 & x <= 1)
  check_that(ok, x, "one or more proportions from 0 to 1", arg)
}

check_string <- function(x, arg = rlang::caller_arg(x)) {
  check_that(rlang::is_string(x) && nzchar(x), x, "one string", arg)
}

check_flag <- function(x, arg = rlang::caller_arg(x)) {
  check_that(rlang::is_bool(x), x, "TRUE or FALSE", arg)
}

# As in match.arg(), the whole set of choices stands for the first.
# The `offered` choices are those of the argument's default, which stands for the first.
check_choice <- function(x, choices, arg = rlang::caller_arg(x), offered = choices) {
  if (identical(x, offered)) {
    return(choices[[1]])
  }
  ok <- length(x) == 1 && mode(x) == mode(choices) && x %in% choices
  check_that(ok, x, paste("one of", some(choices, 10)), arg)
}

# A model of capacity alone takes only a positive threshold.
check_threshold <- function(threshold, positive = FALSE) {
  check_given(threshold, "Give the response at which a cell has failed, such as 0.8 of nominal.")
  if (positive) {
    return(check_positive(threshold))
  }
  check_that(is_number(threshold), threshold, "one number", "threshold")
}

# A misspelt argument would otherwise vanish into the dots.
check_no_dots <- function(...) {
  if (...length() > 0) {
    given <- rlang::names2(rlang::enexprs(...))
    stop_cyclelife(
      "Unknown argument{?s}: {.arg {ifelse(nzchar(given), given, '(unnamed)')}}.",
      i = "Check the spelling against the help page."
    )
  }
}

check_table <- function(x, allow_empty = FALSE, arg = rlang::caller_arg(x)) {
  force(arg)
  check_given(x, "Give a data frame.", arg)
  check_that(is.data.frame(x), x, "a data frame", arg)
  if (!allow_empty && nrow(x) == 0) stop_cyclelife("{.arg {arg}} has no rows.")
  plain_columns(as.data.frame(x))
}

check_columns <- function(data, columns, arg = "data", hint = "Add it, or correct its name.") {
  absent <- setdiff(columns, names(data))
  if (length(absent) > 0) {
    stop_cyclelife(
      "{.arg {arg}} has no column {some(absent)}.",
      i = "{hint}",
      i = if (ncol(data) > 0) "Its columns are {some(names(data), 12)}."
    )
  }
  repeated <- intersect(columns, names(data)[duplicated(names(data))])
  if (length(repeated) > 0) {
    stop_cyclelife("{.arg {arg}} has two columns named {some(repeated)}.", i = "Rename one.")
  }
  data
}

check_complete_column <- function(data, column) {
  rows <- which(is.na(data[[column]]))
  if (length(rows) > 0) {
    stop_cyclelife(
      "Column {some(column)} is missing in row {some(rows)}.",
      i = "Fill it in, or remove those rows."
    )
  }
  data[[column]]
}

check_memory <- function(bytes, hint) {
  limit <- check_positive(getOption("cyclelife.max_gb", 8), "cyclelife.max_gb")
  if (bytes > limit * 2^30) {
    stop_cyclelife(
      "That would take about {format_number(bytes / 2^30, 2)} GB of memory; the limit is {limit}.",
      i = hint, i = "The option {.code cyclelife.max_gb} sets the limit."
    )
  }
}

# predict()'s `what`, for which "response" and "capacity" are one.
check_target <- function(what, choices) {
  if (identical(what, "response")) "capacity" else check_choice(what, choices, "what")
}

# Percentiles from so few draws would be their range, which is too narrow.
check_enough_draws <- function(count, probs, noun) {
  tail <- min(pmin(probs, 1 - probs)[probs > 0 & probs < 1], 0.5)
  needed <- ceiling(1 / tail - 1 - 1e-6)
  if (count < needed) {
    warn_cyclelife(
      "Level {format_number(1 - 2 * tail, 7)} needs {counted(needed, noun)}, and has {count}.",
      i = "The interval is too narrow, so lower the level.",
      i = if (noun == "refit") "Or raise {.arg replicates}."
    )
  }
}
