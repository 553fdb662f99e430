# Conditions of a test that its model does not use. A question may name them, as whole rows do, but
# the answer holds only at their tested values.

name_pattern <- function(...) paste0("(^|[^a-z])(", paste(c(...), collapse = "|"), ")s?($|[^a-z])")

stress_names <- name_pattern(
  "temp", "temperature", "soc", "dod", "depth", "c_?rate", "(dis)?charge_c", "current", "voltage",
  "humidity", "pressure"
)

# Labels, clocks, counts and measurements.
other_names <- name_pattern(
  "id", "name", "label", "serial", "cell", "unit", "specimen", "condition", "group", "protocol",
  "batch", "lot", "channel", "file", "test", "split", "set", "fold", "note", "comment", "replicate",
  "rep", "index", "number", "checkup", "time", "date", "hour", "day", "week", "month", "year",
  "age", "cycle", "efc", "throughput", "count", "life", "failed", "status", "event", "capacity",
  "resistance", "soh", "ah", "ohm", "mohm"
)

# For each such column of `data`, the `values` that were tested, and the `margin` beyond them that
# still counts as tested.
unused_conditions <- function(data, design) {
  data <- check_table(data)
  used <- c(
    design$unit, design$cycle, response_columns(design), design$variables, design[["carried"]]
  )
  cells <- row_units(data, design$unit)
  columns <- setdiff(names(data), used)
  found <- Map(unused_condition, data[columns], tolower(columns), list(cells))
  found <- Filter(Negate(is.null), found)
  stress <- data[intersect(design$variables, names(data))]
  repeats <- vapply(names(found), function(column) {
    repeats_stress(data[[column]], tolower(column), found[[column]]$margin > 0, stress)
  }, NA)
  found[!repeats]
}

most_set_points <- 12

# A set point is constant within a cell, and shared by cells. Any other column counts only if it is
# named as a stress is. It is then a measured stress, which will differ a little in other cells.
unused_condition <- function(values, name, cells) {
  is_stress <- grepl(stress_names, name)
  if (!is_plain_column(values) || !is_stress && grepl(other_names, name) || all(is.na(values))) {
    return(NULL)
  }
  distinct <- sorted_names(if (is.numeric(values)) values else as.character(values))
  is_set <- length(distinct) <= min(max(max(cells) / 2, 1), most_set_points) &&
    !any(stress_changes(values, cells), na.rm = TRUE)
  if (is_set) {
    list(values = if (is.numeric(values)) range(distinct) else distinct, margin = 0)
  } else if (is.numeric(values) && is_stress) {
    list(values = range(distinct), margin = stress_reach * diff(range(distinct)))
  }
}

# Whether a column only names the levels of the model's `stress`, or gives one of those stresses
# again, as a cell's measured temperature does that of its chamber.
repeats_stress <- function(values, name, is_measured, stress) {
  if (!grepl(stress_names, name) || !is.numeric(values)) {
    level <- stress_levels(stress)$index
    return(max(level) > 1 && !any(stress_changes(level, values)))
  }
  kind <- function(name) regmatches(name, regexec(stress_names, name))[[1]][3]
  any(vapply(numeric_columns(stress, names(stress)), function(column) {
    alike <- is_measured || identical(kind(name), kind(tolower(column)))
    pair <- stats::na.omit(cbind(values, as.numeric(stress[[column]])))
    alike && nrow(pair) > 2 && all(range_widths(pair) > 0) && abs(stats::cor(pair)[1, 2]) > 0.9
  }, NA))
}

is_plain_column <- function(x) is.atomic(x) && is.null(dim(x)) && (!is.object(x) || is.factor(x))

# A fit that was saved before these were kept has none.
check_unused_columns <- function(fit, table, arg) {
  for (column in intersect(names(fit[["unused"]]), names(table))) {
    tested <- fit$unused[[column]]
    outside <- untested_values(table[[column]], tested)
    if (length(outside) > 0) {
      shown <- if (is.numeric(tested$values)) describe_range else some
      warn_unsupported(
        "Column {some(column)} of {.arg {arg}} holds {some(outside)}, but the test had
         {shown(tested$values)}, and the model does not use it.",
        i = "The answer holds for the tested {column} only. To allow for it, test at two levels or
             more, and add it to the formula."
      )
    }
  }
}

untested_values <- function(values, tested) {
  if (!is_plain_column(values)) {
    return(NULL)
  }
  values <- sorted_names(values)
  if (!is.numeric(tested$values)) {
    return(setdiff(as.character(values), tested$values))
  }
  allowed <- tested$margin + 1e-6 * max(abs(tested$values))
  if (is.numeric(values)) values[which(beyond_range(values, tested$values) > allowed)]
}
