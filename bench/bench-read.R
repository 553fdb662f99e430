# read_cycles() on an export of 500 MB, against fread() alone.
source("bench/helpers.R")
path <- tempfile(fileext = ".csv")
rows <- 4e6
place <- seq_len(rows) %% 2000
noisy <- function(x) round(x + runif(rows, 0, 1e-4), 7)
data.table::fwrite(list(
  Data_Point = seq_len(rows), Test_Time = noisy(5 * seq_len(rows)),
  DateTime = 1.5e9 + 5 * seq_len(rows),
  Step_Time = noisy(5 * place), Step_Index = 1 + (place >= 1000),
  Cycle_Index = seq_len(rows) %/% 2000,
  Current = noisy(ifelse(place < 1000, 0.72, -0.72)), Voltage = noisy(4 - abs(place - 1000) / 1000),
  Charge_Capacity = pmin(place, 1000) / 1000.3, Discharge_Capacity = pmax(place - 1000, 0) / 1000.3,
  Charge_Energy = round(pmin(place, 1000) / 285, 7),
  Discharge_Energy = round(pmax(place - 1000, 0) / 285, 7),
  Temperature = noisy(30)
), path)
rm(place)
timed <- function(reader) {
  in_new_process(function(reader, path) {
    data.table::setDTthreads(2)
    c(seconds = median(replicate(5, system.time(reader(path))[["elapsed"]])))
  }, reader, path)
}
found <- rbind(
  timed(function(path) read_cycles(path)),
  timed(function(path) data.table::fread(path, showProgress = FALSE))
)
show(
  paste("An Arbin export of", round(file.size(path) / 2^20), "MB"),
  data.frame(reader = c("read_cycles", "fread"), found, time_over_fread = found[, 1] / found[2, 1])
)
record_race(
  paste("`read_cycles()` on an export of", round(file.size(path) / 2^20), "MB"), "`fread()` alone",
  found[1, ], found[2, ]
)
unlink(path)
