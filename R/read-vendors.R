# What each cycler calls its columns. A header matches as an alias followed by a unit, both without
# case, spaces or punctuation: "Q discharge/mA.h" is "qdischarge" and "mah". An alias "amps=1" has
# its unit's factor in itself, and "i=" matches only with a unit.

header_key <- function(text) {
  text <- gsub("\u00b5|\u03bc", "u", gsub("\u2103", "c", text))
  # A share and an amplitude are other quantities than the one whose name they bear.
  text <- gsub("%", "percent", gsub("[|](.*)[|]", "abs\\1", text), fixed = TRUE)
  gsub("[^\\p{L}\\p{N}]|\u00ba|\u00e2(?=\u00b0)", "", tolower(text), perl = TRUE)
}

words <- function(...) strsplit(paste(...), " +")[[1]]

prefixed <- function(unit, ..., factor = 1) {
  c(stats::setNames(factor * c(1, 1e-3, 1e-6), paste0(c("", "m", "u"), unit)), ...)
}

time_units <- c(
  s = 1, sec = 1, secs = 1, second = 1, seconds = 1, ms = 1e-3, milliseconds = 1e-3, min = 60,
  mins = 60, minute = 60, minutes = 60, h = 3600, hr = 3600, hrs = 3600, hour = 3600, hours = 3600,
  decimalhours = 3600, d = 86400, day = 86400, days = 86400
)

# By the last word of a column's name. A clock such as 1:02:03 is read as seconds in any case.
unit_factors <- list(
  s = c(
    time_units, hminsms = 1, hmins = 1, hms = 1, hhmmss = 1, hhmmssms = 1, hoursinhhmmssxxx = 1
  ),
  a = prefixed("a", ampere = 1, amps = 1), v = prefixed("v", volt = 1, volts = 1),
  ah = c(prefixed("ah", ahr = 1, mahr = 1e-3), prefixed("as", factor = 1 / 3600)),
  wh = c(prefixed("wh", whr = 1, mwhr = 1e-3, kwh = 1e3), prefixed("ws", factor = 1 / 3600)),
  c = c(c = 1, degc = 1, celsius = 1, oc = 1), rel = c(percent = 0.01, pct = 0.01),
  days = c(
    time_units / 86400, week = 7, weeks = 7, month = 30.4375, months = 30.4375, year = 365.25,
    years = 365.25
  )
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

# Less certain names, for a quantity that a file has under no other.
spare_columns <- list(
  cycle = words("cycles cyc cycno cyclenr ncycle zyklus"),
  time_s = words("relativetime duration= t= zeit seconds=1 timesec=1"),
  current_a = words("currentmeasured amps=1 i= strom"),
  voltage_v = words("voltagemeasured terminalvoltage volts=1 u= v= e= spannung"),
  charge_capacity_ah = words(
    "qcharge qchg qcha qch qc qin capacitycharge ahin=1 ladekapazit\u00e4t"
  ),
  discharge_capacity_ah = words(
    "qdischarge qdis qdchg qdch qd qout capacitydischarge discap dchcap ahout=1",
    "entladekapazit\u00e4t"
  ),
  capacity_ah = words("q= ah=1 mah=0.001 amphours=1 kapazit\u00e4t")
)

# What only a table of cycles or of check-ups is searched for.
table_columns <- list(
  cell = words("unit serial serialnumber barcode specimen id"),
  capacity_rel = words(
    "capacityrel relcapacity relativecapacity normalisedcapacity normalizedcapacity",
    "capacityretention retention soh stateofhealth dischargecapacity= capacity="
  ),
  days = words(
    "days=1 day=1 weeks=7 week=7 months=30.4375 month=30.4375 years=365.25",
    paste0("hours=", 1 / 24), "storagetime ageingtime agingtime calendartime age storage= ageing=",
    "aging= elapsed= elapsedtime testtime totaltime time duration"
  ),
  other_clock = words(
    "efc efcs fec equivalentfullcycles fullequivalentcycles throughput throughputah ahthroughput",
    "checkup rpt rptnumber"
  )
)

stamp_keys <- words(
  "datetime dateandtime timestamp dpttime absolutetime realtime datetimeisostring zeitstempel",
  "unixtimes unixtimesecond \u7edd\u5bf9\u65f6\u95f4 \u7cfb\u7edf\u65f6\u95f4 date testdate",
  "checkupdate measurementdate starttime startdate datum \u65e5\u671f"
)

# A header is known by its `signature`, a pattern for its keys joined by spaces, or by one `exact`
# name. `units` are for columns that state none. With `keeps`, read_records() also returns the
# columns that it does not know.
new_format <- function(name, signature, ..., exact = NULL, units = NULL, sign = 1, keeps = FALSE) {
  structure(
    list(
      name = name, signature = signature, exact = exact, columns = lapply(list(...), words),
      units = units, sign = sign, keeps = keeps
    ),
    class = "cyclelife_format"
  )
}

known_formats <- list(
  new_format("Novonix", "\\bruntimeh\\b.*\\bpotentialv\\b"),
  new_format(
    "PEC", "\\btest cell rack\\b", cell = "cellid", slot = "cell", step_index = "step",
    step = "instructionname", temperature_c = "cellsurfacetemperature temp k1",
    charge_energy_wh = "chargecapacity=", discharge_energy_wh = "dischargecapacity=", keeps = TRUE
  ),
  new_format(
    "Bitrode", "\\bloopcounter1\\b", step_index = "step", capacity_ah = "amphours=1",
    charge_capacity_ah = "amphourscharge=1", discharge_capacity_ah = "amphoursdischarge=1",
    energy_wh = "watthours=1", temperature_c = "temperaturea1", keeps = TRUE,
    units = c(time_s = 1, current_a = 1)
  ),
  new_format(
    "Digatron", "\\b(ahaccu|ahakku|ahcha|ahdch|programduration|progtime|progrzeit)",
    cycle = "cycle zyklus", step_index = "step schritt", step = "status zustand",
    time_s = "programduration progtime programtime progrzeit programmdauer",
    current_a = "current strom", voltage_v = "voltage spannung", temperature_c = "t1 logtemp001",
    charge_capacity_ah = "ahcha=1 ahlad=1", discharge_capacity_ah = "ahdch=1 ahela=1",
    capacity_ah = "ahstep=1", net_ah = "ahaccu=1 ahakku=1", charge_energy_wh = "whcha=1",
    discharge_energy_wh = "whdch=1", energy_wh = "whstep=1 whaccu=1", keeps = TRUE
  ),
  new_format(
    "Neware",
    "record(id|index|serial)|(real|cumulative)time|capacitancechg|dchgcap|steptype|totalofcycle",
    cycle = "cycleid totalofcycle", step_index = "jump step",
    time_s = "totaltime cumulativetime testtime relativetime",
    current_a = "cur", voltage_v = "vol", temperature_c = "t1 auxt1",
    charge_capacity_ah = "capacitancechg capchg capacityofcharge",
    discharge_capacity_ah = "capacitancedchg capdchg capacityofdischarge",
    charge_energy_wh = "engychg", discharge_energy_wh = "engydchg"
  ),
  new_format(
    "Arbin", "\\bdatapoint\\b",
    temperature_c = "temperature auxtemperature1 auxtemperature temperaturec1 auxtemperaturec1",
    units = c(current_a = 1)
  ),
  new_format(
    "Maccor", "\\b(rec|cyc|m?amphr|dpttime|m?ahout)\\b",
    cycle = "cyclec cyc cycle cyclep", step_index = "step", step = "state md mode",
    time_s = "testtime test", current_a = "amps=1 mamps=0.001", voltage_v = "volts=1 mvolts=0.001",
    capacity_ah = "amphr=1 mamphr=0.001", charge_capacity_ah = "ahin=1 mahin=0.001",
    discharge_capacity_ah = "ahout=1 mahout=0.001", energy_wh = "watthr=1 mwatthr=0.001 ener",
    temperature_c = "temp1 aux1 aux2= aux3= aux4= evtemp", units = c(time_s = 60)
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
    temperature_c = "t1", capacity_ah = "ahstep=1", net_ah = "ah=1", energy_wh = "whstep=1"
  ),
  new_format(
    "Landt", "\\b(cap[cd]([mu]?ah)?|specap[cd]?(mahg)?|datetimeisostring)\\b",
    step = "stepstate", charge_capacity_ah = "capc", discharge_capacity_ah = "capd", keeps = TRUE
  ),
  new_format(
    "Battery Data Format", "testtimesecond|currentampere", temperature_c = "temperaturet1"
  ),
  new_format("Battery Archive", "environmenttemperature", temperature_c = "celltemperature"),
  new_format(
    "Neware or Landt, in Chinese", "\u5faa\u73af|\u7535\u6d41|\u653e\u7535\u5bb9\u91cf",
    cycle = "\u5faa\u73af\u53f7 \u5faa\u73af\u5e8f\u53f7 \u5faa\u73af \u5faa\u73af\u6b21\u6570",
    step_index = "\u5de5\u6b65\u53f7 \u5de5\u6b65\u5e8f\u53f7 \u6b65\u6b21",
    step = paste(
      "\u5de5\u6b65\u7c7b\u578b \u5de5\u6b65\u540d\u79f0 \u5de5\u6b65\u72b6\u6001 \u72b6\u6001",
      "\u5de5\u4f5c\u6a21\u5f0f"
    ),
    time_s = paste(
      "\u603b\u65f6\u95f4 \u6d4b\u8bd5\u65f6\u95f4 \u76f8\u5bf9\u65f6\u95f4 \u65f6\u95f4",
      "\u5de5\u6b65\u65f6\u95f4"
    ),
    current_a = "\u7535\u6d41", voltage_v = "\u7535\u538b", temperature_c = "\u6e29\u5ea6 t1",
    charge_capacity_ah = "\u5145\u7535\u5bb9\u91cf", capacity_ah = "\u5bb9\u91cf",
    discharge_capacity_ah = "\u653e\u7535\u5bb9\u91cf", energy_wh = "\u80fd\u91cf",
    charge_energy_wh = "\u5145\u7535\u80fd\u91cf", discharge_energy_wh = "\u653e\u7535\u80fd\u91cf"
  ),
  new_format(
    "PyBaMM", "^$", exact = "Discharge capacity [A.h]", sign = -1, keeps = TRUE,
    temperature_c = "volumeaveragedcelltemperature= xaveragedcelltemperature="
  ),
  new_format("table", "", keeps = TRUE)
)

# Every key that `aliases` match, likeliest first, with its unit's factor or NA.
alias_factors <- function(aliases, units) {
  own <- as.numeric(sub("^[^=]*=?", "", aliases))
  factors <- rbind(matrix(c(numeric(), units), length(units), length(aliases)), own)
  keys <- outer(c(names(units), ""), sub("=.*", "", aliases), \(unit, alias) paste0(alias, unit))
  wanted <- row(keys) <= length(units) | !endsWith(aliases, "=")[col(keys)]
  stats::setNames(factors[wanted], keys[wanted])
}

# The keys of which a header has one at least: those of cycles, times and dates.
clock_keys <- local({
  lists <- c(lapply(known_formats, `[[`, "columns"), list(common_columns, spare_columns))
  aliases <- unlist(lapply(lists, `[`, c("cycle", "time_s", "current_a")), use.names = FALSE)
  aliases <- unique(sub("=.*", "", c(aliases, table_columns$days, table_columns$other_clock)))
  units <- c(unit_factors$s, unit_factors$days, unit_factors$a)
  c(stamp_keys, names(alias_factors(aliases, units[!duplicated(names(units))])))
})
