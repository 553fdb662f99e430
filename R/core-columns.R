# Columns keep their meaning: their type, their unit and their exact labels.

# Base R would read the bits of an integer64 as a double. Numbers that a double cannot hold become
# their digits, which serve as names and are refused as numbers.
plain_vector <- function(x) {
  if (inherits(x, "integer64")) {
    need_package("bit64", "to read 64-bit integers.")
    digits <- as.character(x)
    numbers <- as.numeric(digits)
    return(if (all(abs(numbers) < 2^53, na.rm = TRUE)) numbers else digits)
  }
  if (inherits(x, "POSIXlt")) {
    return(as.POSIXct(x))
  }
  # As from scale() or tapply().
  if (is.array(x) && is.atomic(x) && NCOL(x) == 1) as.vector(x) else x
}

plain_columns <- function(data) {
  for (k in which(vapply(data, function(x) is.object(x) || is.array(x), NA))) {
    data[[k]] <- plain_vector(data[[k]])
  }
  data
}

check_vector_columns <- function(data, columns) {
  for (column in columns) {
    values <- data[[column]]
    if (inherits(values, "Surv")) stop_censored(column)
    if (is.list(values) || !is.null(dim(values))) {
      stop_cyclelife(
        "Column {some(column)} is a {if (is.list(values)) 'list' else 'matrix'}, but must hold one
         value for each row.",
        i = "Give each of its parts a column of its own."
      )
    }
  }
  data
}

stop_censored <- function(label) {
  stop_cyclelife(
    "{.code {label}} holds censored lives, which this model does not take.",
    i = "Use {.fn life_model} or {.fn early_life}, with {.code survival::Surv(life, failed)} on
         the formula's left. Leaving unfinished cells out shortens the predictions."
  )
}

# The units that the package's own names of columns promise.
promised_units <- c(
  time_s = "s", current_a = "A", voltage_v = "V", temperature_c = "degC", capacity_ah = "A*h",
  charge_capacity_ah = "A*h", discharge_capacity_ah = "A*h", min_current_a = "A",
  internal_resistance_ohm = "ohm", charge_time_min = "min", temperature_avg_c = "degC",
  temperature_min_c = "degC", temperature_max_c = "degC"
)

# Plain numbers. A column of nothing but NA is logical in R, and passes.
check_numeric_column <- function(data, column) {
  values <- check_vector_columns(data, column)[[column]]
  promised <- unname(promised_units[column])
  if (inherits(values, "units") && !is.na(promised)) {
    return(in_units(values, promised, column))
  }
  if (inherits(values, "difftime") && promised %in% c("s", "min")) {
    return(as.numeric(values, units = c(s = "secs", min = "mins")[[promised]]))
  }
  if (is.numeric(values) || all(is.na(values))) {
    return(as.numeric(values))
  }
  stop_not_numeric(values, column)
}

stop_not_numeric <- function(values, column) {
  text <- if (is.character(values) || is.factor(values)) as.character(values)
  rows <- which(!is.na(text) & is.na(suppressWarnings(as.numeric(text))))
  conversion <- switch(measure_of(values)$kind,
    difftime = 'as.numeric(x, units = "days")',
    Date = , POSIXct = 'as.numeric(x - start, units = "days")',
    if (is.factor(values)) "as.numeric(as.character(x))" else "as.numeric(x)"
  )
  stop_cyclelife(
    "Column {some(column)} must hold numbers, but is of class {.cls {class(values)}}.",
    x = if (length(rows) > 0) "Row {rows[[1]]} holds {some(text[rows[[1]]])}.",
    i = if (length(rows) > 0) "Replace any text by a number or NA.",
    i = "Convert it with {.code {conversion}}."
  )
}

# A stray word turns a column of numbers into text, which must not pass as a factor.
check_no_stray_text <- function(data, columns) {
  for (column in Filter(function(column) is.character(data[[column]]), columns)) {
    numbers <- suppressWarnings(as.numeric(stats::na.omit(data[[column]])))
    if (isTRUE(mean(!is.na(numbers)) >= 0.5)) check_numeric_column(data, column)
  }
  data
}

# A column's `kind`, and its `unit` if it carries one.
measure_of <- function(x) {
  kinds <- c("difftime", "units", "Date", "POSIXct")
  kind <- c(kinds[inherits(x, kinds, which = TRUE) > 0], "plain")[[1]]
  if (kind == "units") need_package("units", "to read columns with units.")
  list(kind = kind, unit = if (kind %in% c("difftime", "units")) as.character(units(x)))
}

# The measures of those columns that are more than plain values.
column_measures <- function(data, columns) {
  Filter(function(measure) measure$kind != "plain", lapply(data[columns], measure_of))
}

in_units <- function(values, unit, column) {
  own <- measure_of(values)$unit
  tryCatch(
    as.numeric(units::set_units(values, unit, mode = "standard")),
    error = function(error) {
      stop_cyclelife("Column {some(column)} is in {own}, which does not convert to {unit}.")
    }
  )
}

# Puts the columns of `data` in the units that a design was trained in. Plain numbers are taken to
# be in them already. Durations stay durations, and numbers with units become plain.
in_trained_units <- function(design, data) {
  for (column in intersect(names(design$measures), names(data))) {
    data[[column]] <- in_measure(data[[column]], design$measures[[column]], column)
  }
  for (column in intersect(c(design$numeric, response_columns(design)), names(data))) {
    if (inherits(data[[column]], "units")) data[[column]] <- without_units(design, data, column)
  }
  for (column in intersect(logical_columns(design), names(data))) {
    data[[column]] <- as_logical_column(data[[column]], column)
  }
  data
}

# An older fit did not list them, but a linear one has contrasts for them and no levels.
logical_columns <- function(design) {
  union(design[["logical"]], setdiff(names(design[["contrasts"]]), names(design[["levels"]])))
}

# Other words would be matched to FALSE and TRUE in alphabetical order.
as_logical_column <- function(values, column) {
  if (is.logical(values)) {
    return(values)
  }
  flags <- if (is.numeric(values)) {
    c(FALSE, TRUE)[match(values, 0:1)]
  } else {
    as.logical(as.character(values))
  }
  rows <- which(is.na(flags) & !is.na(values))
  if (length(rows) > 0) {
    stop_cyclelife(
      "Column {some(column)} was logical in the fit, but row {rows[[1]]} holds
       {some(values[rows[[1]]])}.",
      i = "Give it as TRUE or FALSE."
    )
  }
  flags
}

in_measure <- function(values, trained, column) {
  given <- measure_of(values)$kind
  plain <- given == "plain" && (all(is.na(values)) || is.numeric(values) && !is.null(trained$unit))
  if (given != trained$kind && !plain) {
    stop_cyclelife(
      "Column {some(column)} is of class {.cls {class(values)[[1]]}}, but was {.cls {trained$kind}}
       in the fit.",
      i = "Convert it to that class."
    )
  }
  switch(trained$kind,
    difftime = as.difftime(as.numeric(values, units = trained$unit), units = trained$unit),
    units = if (plain) values else in_units(values, trained$unit, column),
    values
  )
}

# A fit of format 1 did not record units, so nothing can be said of its columns.
without_units <- function(design, data, column) {
  if (!is.null(design$measures) && !column %in% names(promised_units)) {
    warn_cyclelife(
      "Column {some(column)} is in {measure_of(data[[column]])$unit}, but had no unit in the fit.",
      i = "Its numbers are used as they are."
    )
  }
  check_numeric_column(data, column)
}

# A table to predict for, in the fit's own units.
check_newdata <- function(design, newdata, allow_empty = FALSE, arg = "newdata") {
  in_trained_units(design, check_table(newdata, allow_empty, arg))
}

# Names as text. as.character() would round serial numbers to 15 digits, and write 100000 as 1e+05.
exact_labels <- function(x) {
  labels <- as.character(x)
  if (is.double(x) && !is.object(x)) {
    whole <- which(x == round(x) & abs(x) < 1e21)
    labels[whole] <- sprintf("%.0f", x[whole])
  }
  labels
}

# An order that is the same in every locale and encoding.
radix_order <- function(...) {
  keys <- lapply(unname(list(...)), function(x) if (is.character(x)) enc2utf8(x) else x)
  do.call(order, c(keys, method = "radix"))
}

sorted_names <- function(x) {
  names <- unique(x[!is.na(x)])
  names[radix_order(names)]
}

# A user's column gives way to one of a result's `own` by taking a number after its name.
names_beside <- function(names, own) make.unique(c(own, names))[length(own) + seq_along(names)]

# cbind() for a result, with the user's columns in `stress`.
bind_stress <- function(before, stress, after = NULL) {
  names(stress) <- names_beside(names(stress), c(names(before), names(after)))
  do.call(cbind, Filter(Negate(is.null), list(before, stress, after)))
}
