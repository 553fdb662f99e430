# The time up to which early features were measured. Features of another window mean something else.

# A column carries it, where no feature's name does: attributes would not survive a merge.
window_column <- "features_to"

named_windows <- function(names) {
  pattern <- "^fade_slope_2_([0-9]+)_ah_per_cycle$"
  as.numeric(sub(pattern, "\\1", grep(pattern, names, value = TRUE)))
}

with_window <- function(features, to) {
  if (!to %in% named_windows(names(features))) features[[window_column]] <- to
  features
}

# The distinct windows of a table's rows, or NULL if it does not say.
table_windows <- function(data) {
  windows <- c(sorted_names(data[[window_column]] %||% numeric()), named_windows(names(data)))
  if (is.numeric(windows) && length(windows) > 0) windows
}

check_window <- function(design, newdata) {
  other <- setdiff(table_windows(newdata), design[["window"]])
  if (!is.null(design[["window"]]) && length(other) > 0) {
    stop_cyclelife(
      "The features of {.arg newdata} were measured up to {some(other)}, but those of the fit up to
       {some(design$window)}.",
      i = "Give {.fn early_features} the same {.arg to} for both, and fit again if it must be
           lower."
    )
  }
  newdata
}
