# What the columns of each format are called. A header matches as an alias followed by a unit, both
# without case, spaces or punctuation: "Q discharge/mA.h" is "qdischarge" and "mah".

header_key <- function(text) {
  text <- gsub("\u00b5|\u03bc", "u", gsub("\u2103", "c", text))
  gsub("[^\\p{L}\\p{N}]|\u00ba", "", tolower(text), perl = TRUE)
}

words <- function(...) strsplit(paste(...), " +")[[1]]

prefixed <- function(unit, ...) {
  c(stats::setNames(c(1, 1e-3, 1e-6), paste0(c("", "m", "u"), unit)), ...)
}

# By the last word of a column's name. A clock such as 1:02:03 is read as seconds in any case.
unit_factors <- list(
  s = c(
    s = 1, sec = 1, second = 1, seconds = 1, ms = 1e-3, min = 60, minute = 60, minutes = 60,
    h = 3600, hr = 3600, hour = 3600, hours = 3600, d = 86400, days = 86400, hminsms = 1, hmins = 1,
    hhmmss = 1, hhmmssms = 1
  ),
  a = prefixed("a", ampere = 1, amps = 1), v = prefixed("v", volt = 1, volts = 1),
  ah = prefixed("ah", ahr = 1, mahr = 1e-3), wh = prefixed("wh", whr = 1, mwhr = 1e-3),
  c = c(c = 1, degc = 1, celsius = 1, oc = 1)
)

# The likeliest first. Any format may use these.
common_columns <- list(
  cell = words("cell cellid cellname battery batteryid sample sampleid"),
  cycle = words("cycle cycleindex cyclenumber cycleno cycleid cyclecount cyclecount1 cyclenum"),
  step_index = words("stepindex stepid stepnumber stepcount stepindex1 stepcount1"),
  step = words("steptype stepname status state mode step"),
  time_s = words("testtime totaltime cumulativetime runtime elapsedtime time steptime"),
  current_a = "current", voltage_v = words("voltage cellvoltage potential"),
  temperature_c = words("temperature celltemperature temp surfacetemperature ambienttemperature"),
  charge_capacity_ah = words("chargecapacity chargingcapacity chargecap chgcap chgcapacity charge"),
  discharge_capacity_ah = words(
    "dischargecapacity dischargingcapacity dischargecap dchgcap dchgcapacity discharge"
  ),
  capacity_ah = words("capacity cap"), net_ah = words("netcapacity"),
  charge_energy_wh = words("chargeenergy chargingenergy chgenergy"),
  discharge_energy_wh = words("dischargeenergy dischargingenergy dchgenergy"), energy_wh = "energy"
)

new_format <- function(name, signature, ..., units = NULL, sign = 1) {
  columns <- lapply(list(...), words)
  structure(
    list(name = name, signature = signature, columns = columns, units = units, sign = sign),
    class = "cyclelife_format"
  )
}

# `signature` is a pattern for the keys of a header, joined by spaces.
known_formats <- list(
  new_format(
    "Neware", "recordid|realtime|capacitancechg|dchgcap|recordserial|cumulativetime|steptype",
    cycle = "cycleid", step_index = "jump",
    time_s = "totaltime cumulativetime testtime relativetime",
    current_a = "cur", voltage_v = "vol", temperature_c = "t1 auxt1",
    charge_capacity_ah = "capacitancechg capchg", discharge_capacity_ah = "capacitancedchg capdchg",
    charge_energy_wh = "engychg", discharge_energy_wh = "engydchg"
  ),
  new_format(
    "Arbin", "\\bdatapoint\\b",
    temperature_c = "temperature auxtemperature1 auxtemperature temperaturec1 auxtemperaturec1"
  ),
  new_format(
    "Maccor", "\\b(rec|cyc|amphr|dpttime)\\b",
    cycle = "cyclec cyc cycle cyclep", step_index = "step", step = "state md mode",
    time_s = "testtime test", current_a = "amps", voltage_v = "volts", capacity_ah = "amphr",
    energy_wh = "watthr ener", temperature_c = "temp1 aux1 evtemp", units = c(time_s = 60)
  ),
  new_format(
    "BioLogic", "\\b(ewev|ecellv|nschanges|oxred)\\b",
    step_index = "ns", step = "none", current_a = "i", voltage_v = "ecell eweece ewe",
    charge_capacity_ah = "qcharge", discharge_capacity_ah = "qdischarge", net_ah = "qqo",
    charge_energy_wh = "energycharge", discharge_energy_wh = "energydischarge"
  ),
  new_format(
    "Basytec", "\\b(dataset|cyccount|ahstep)\\b",
    cycle = "cyccount", step_index = "line", step = "command", current_a = "i", voltage_v = "u",
    temperature_c = "t1", capacity_ah = "ahstep", net_ah = "ah", energy_wh = "whstep"
  ),
  new_format(
    "Battery Data Format", "testtimesecond|currentampere", temperature_c = "temperaturet1"
  ),
  new_format("Battery Archive", "environmenttemperature", temperature_c = "celltemperature"),
  new_format("table", "")
)

#' Describe another cycler's export
#'
#' Tells [read_cycles()] and [read_records()] how to read a layout that they do not know.
#'
#' @param columns A named character vector: the file's header for each of `time_s`, `current_a`,
#'   `voltage_v` and, if it has them, `cell`, `cycle`, `step_index`, `step` (a word or letter for
#'   charge and discharge), `temperature_c`, `charge_capacity_ah`, `discharge_capacity_ah`,
#'   `capacity_ah` (one counter for both), `net_ah`, `charge_energy_wh`, `discharge_energy_wh` and
#'   `energy_wh`. Columns with common names can be left out.
#' @param units A named numeric vector of the factors that bring columns to the package's units, or
#'   `NULL`. Without one, the unit at the end of the header is used.
#' @param discharge A string: whether the current is `"negative"` or `"positive"` on discharge.
#' @return A description, for the argument `format`.
#' @examples
#' cycler_format(c(time_s = "t", current_a = "I", voltage_v = "U"), units = c(current_a = 0.001))
#' @export
cycler_format <- function(columns, units = NULL, discharge = c("negative", "positive")) {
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
  factors <- c(numeric(), x$factors)[names(x$given)]
  show_table(data.frame(column = names(x$given), header = x$given, factor = factors), most = 20)
  invisible(x)
}

# For each quantity in the `headers`: its `place`, and its unit's `factor`, or NA without one.
match_columns <- function(headers, format) {
  keys <- header_key(headers)
  found <- data.frame(name = character(), place = integer(), factor = numeric())
  for (name in union(names(format$given), names(common_columns))) {
    units <- unit_factors[[sub(".*_", "", name)]]
    if (name %in% names(format$given)) {
      place <- match(header_key(format$given[[name]]), keys)
      unit <- header_key(sub(".*[[(/_ ]([^[(/_ ]+)$|.*", "\\1", format$given[[name]]))
      factor <- c(units, NA)[match(unit, names(units), length(units) + 1)]
    } else {
      aliases <- unique(c(format$columns[[name]], common_columns[[name]]))
      places <- match(
        outer(c(names(units), ""), aliases, \(unit, alias) paste0(alias, unit)),
        replace(keys, found$place, NA)
      )
      first <- which(!is.na(places))[1]
      place <- places[first]
      factor <- c(units, NA)[(first - 1) %% (length(units) + 1) + 1]
    }
    if (name %in% names(format$factors)) factor <- format$factors[[name]]
    if (!is.na(place)) found[nrow(found) + 1, ] <- list(name, place, unname(factor))
  }
  found
}

recognise_format <- function(headers, options) {
  keys <- paste(header_key(headers), collapse = " ")
  format <- options$format %||% Find(function(x) grepl(x$signature, keys), known_formats)
  format$given <- c(options$columns, format$given)
  format
}
