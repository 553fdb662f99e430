# The real studies on which degradation_model() is timed. Each has the arguments of its fit, and a
# `use` condition and a `threshold` at which to compare lives.
bench_studies <- function(folder = Sys.getenv("CYCLELIFE_DATA", "../shared/data")) {
  checkups <- function(name, time, keep = function(cells) TRUE) {
    cells <- read.csv(file.path(folder, "checkups", paste0(name, ".csv")))
    cells$q <- if (name == "baumhofer") cells$capacity_ah / 1.85 else cells$capacity_rel
    cells <- cells[keep(cells) & !is.na(cells$q + cells[[time]]), ]
    cells <- cells[order(cells$cell, cells[[time]]), ]
    cells[!duplicated(data.frame(cells$cell, round(cells[[time]]))), ]
  }
  study <- function(formula, data, time, use, threshold, cycling = NULL) {
    arguments <- list(formula = formula, data = data, time = time, cycling = cycling)
    list(arguments = arguments, use = use, threshold = threshold)
  }
  stored <- q ~ arrhenius(temperature_c) + soc
  list(
    Naumann = study(
      stored, checkups("naumann", "days"), "days", data.frame(temperature_c = 25, soc = 0.5), 0.9
    ),
    DENSO = study(
      stored, checkups("denso", "days", function(cells) cells$cell != "D29"), "days",
      data.frame(temperature_c = 25, soc = 0.5, dod = 0.8, days = 1, efc = 1), 0.9,
      cycling = efc ~ arrhenius(temperature_c) + soc + dod
    ),
    ISU = study(
      q ~ log(charge_c) + log(discharge_c) + log(dod),
      checkups("isu", "days", function(cells) cells$split != ""), "days",
      data.frame(charge_c = 1, discharge_c = 1, dod = 0.5), 0.8
    ),
    Baumhofer = study(q ~ 1, checkups("baumhofer", "cycle"), "cycle", NULL, 0.8),
    TBSI = study(
      capacity_ah / nominal_ah ~ arrhenius(temperature_c),
      cyclelife::read_cycles(file.path(folder, "accelerated", "tbsi_temperature.csv.xz")), "cycle",
      data.frame(temperature_c = 25), 0.8
    )
  )
}
