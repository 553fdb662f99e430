# Finds which of a header's columns are the quantities that the package knows.

#' Describe another cycler's export
#'
#' Tells [read_cycles()] and [read_records()] how to read a layout that they do not know.
#'
#' @param columns A named character vector: the file's header for each of `time_s`, `current_a`,
#'   `voltage_v` and, if it has them, `cell`, `cycle`, `step_index`, `step` (a word or letter for
#'   charge and discharge), `temperature_c`, `charge_capacity_ah`, `discharge_capacity_ah`,
#'   `capacity_ah` (one counter for both), `net_ah`, `charge_energy_wh`, `discharge_energy_wh` and
#'   `energy_wh`. Columns with common names can be left out. With none at all, the file's own
#'   format is recognised, and only its units and sign are set.
#' @param units A named numeric vector of the factors that bring columns to the package's units, or
#'   `NULL`. Without one, the unit at the end of the header is used.
#' @param discharge A string: whether the current is `"negative"` or `"positive"` on discharge.
#' @return A description, for the argument `format`.
#' @examples
#' cycler_format(c(time_s = "t", current_a = "I", voltage_v = "U"), units = c(current_a = 0.001))
#' @export
cycler_format <- function(
  columns = character(), units = NULL, discharge = c("negative", "positive")
) {
  wanted <- paste("named among", some(names(common_columns), 20))
  named <- function(x) all(rlang::names2(x) %in% names(common_columns))
  check_that(is.character(columns) && named(columns), columns, paste("text", wanted), "columns")
  ok <- is.null(units) || (is.numeric(units) && named(units) && all(units > 0))
  check_that(ok, units, paste("positive numbers", wanted), "units")
  format <- new_format(
    "custom", "",
    sign = if (check_choice(discharge, c("negative", "positive")) == "negative") 1 else -1
  )
  format[c("given", "factors")] <- list(columns, units)
  format
}

#' @export
print.cyclelife_format <- function(x, ...) {
  say("Layout of an export, with discharge ", if (x$sign > 0) "negative." else "positive.")
  names <- as.character(union(names(x$given), names(x$factors)))
  factors <- unname(c(numeric(), x$factors)[names])
  show_table(
    data.frame(column = names, header = unname(x$given[names]), factor = factors), most = 20
  )
  invisible(x)
}

units_of <- function(name) unit_factors[[sub(".*_", "", name)]]

no_columns <- data.frame(name = character(), place = integer(), factor = numeric())

# Adds the first of the `keys` that is free and one of the `aliases`, as the column `name`.
add_column <- function(found, name, aliases, keys) {
  factors <- alias_factors(aliases, units_of(name))
  places <- match(names(factors), replace(keys, found$place, NA))
  first <- which(!is.na(places))[1]
  if (is.na(first) || name %in% found$name) {
    return(found)
  }
  list2DF(Map(c, found, list(name, places[[first]], factors[[first]])))
}

add_columns <- function(found, aliases, keys) {
  for (name in names(aliases)) found <- add_column(found, name, aliases[[name]], keys)
  found
}

given_columns <- function(given, keys) {
  units <- header_key(sub(".*[[(/_# ]([^[(/_# ]+)$|.*", "\\1", given))
  factors <- Map(function(name, unit) c(units_of(name), numeric())[unit], names(given), units)
  found <- data.frame(
    name = names(given), place = match(header_key(given), keys), factor = unname(unlist(factors))
  )
  found[!is.na(found$place) & !duplicated(found$name), ]
}

counter_columns <- c("discharge_capacity_ah", "capacity_ah", "net_ah", "charge_capacity_ah")
energy_columns <- c("discharge_energy_wh", "energy_wh", "charge_energy_wh")

# For each quantity in the `headers`: its `name`, its `place`, and its unit's `factor` or NA.
match_columns <- function(headers, format) {
  keys <- header_key(headers)
  found <- if (length(format$given) > 0) given_columns(format$given, keys) else no_columns
  names <- setdiff(union(names(common_columns), names(format$columns)), names(format$given))
  aliases <- Map(c, format$columns[names], common_columns[names])
  if ("slot" %in% names) aliases[[match("cell", names)]] <- format$columns$cell
  found <- add_columns(found, stats::setNames(aliases, names), keys)
  counted <- any(setdiff(counter_columns, "charge_capacity_ah") %in% found$name)
  spare <- setdiff(names(spare_columns), c(names(format$given), if (counted) counter_columns))
  found <- add_columns(found, spare_columns[spare], keys)
  stated <- which(found$name %in% names(format$factors))
  found$factor[stated] <- c(numeric(), format$factors)[found$name[stated]]
  found
}

column_place <- function(layout, name) layout$columns$place[match(name, layout$columns$name)]

has_column <- function(layout, ...) any(c(...) %in% layout$columns$name)

recognise_format <- function(headers, options) {
  keys <- paste(header_key(headers), collapse = " ")
  fits <- function(format) {
    grepl(format$signature, keys, perl = TRUE) || any(format$exact %in% headers)
  }
  format <- options$format
  if (length(format$given) == 0) {
    format <- Find(fits, known_formats)
    format$factors <- options$format$factors
    if (isTRUE(options$format$sign < 0)) format$sign <- -1
  }
  format$given <- c(options$columns, format$given)
  format
}
