# A forecast under a duty beside one at a constant condition, and duty_cycle() beside fread().
source("bench/helpers.R")
set.seed(1)

read_service <- function(name) read.csv(Sys.glob(data_file("service", paste0(name, ".csv*"))))
log <- read_service("frequency_reserve")
weather <- read_service("climates")
duty <- duty_cycle(log, climate = data.frame(hours = weather$hour, temperature_c = weather$phoenix))
fit <- degradation_model(
  capacity_rel ~ arrhenius(temperature_c) + soc, read_service("blast_nmc_test"), time = "days",
  cycling = efc ~ arrhenius(temperature_c) + dod + log(charge_c)
)
years <- data.frame(days = 365 * 1:15)
steady <- data.frame(
  years, efc = 0.64 * years$days, temperature_c = 25, soc = 0.5, dod = 0.2, charge_c = 0.25
)

row <- function(task, peer, found, memory = "") {
  data.frame(
    Task = task, Against = peer, Threads = found$threads, Time = paste(short(found$ours), "s"),
    `Its time` = paste(short(found$theirs), "s"), `Ours over its` = short(1 / found$ratio),
    MB = memory, check.names = FALSE
  )
}

forecast <- function(task, constant, served, ...) {
  arguments <- list(...)
  timed <- function(newdata, profile) {
    function(threads) {
      seconds(
        suppressWarnings(
          do.call(predict, c(list(fit, newdata, profile = profile, threads = threads), arguments))
        )
      )
    }
  }
  row(task, "a constant condition", race(timed(served, duty), timed(constant, NULL)))
}

# The most memory that the call adds to the process, in MB.
added_memory <- function(code) {
  status <- function(name) {
    as.numeric(gsub("\\D", "", grep(name, readLines("/proc/self/status"), value = TRUE))) / 1024
  }
  gc()
  cat("5", file = "/proc/self/clear_refs")
  before <- status("^VmRSS")
  force(code)
  status("^VmHWM") - before
}

# A year of the log at one sample a second, or as many years as it takes of its own samples, of
# which two in five are reversals.
reading <- function(samples, kind) {
  path <- tempfile(fileext = ".csv")
  on.exit(unlink(path))
  time_s <- (seq_len(samples) - 1L) * if (kind == "a second") 1L else 60L
  soc <- if (kind == "a second") {
    round(approx(log$time_s, log$soc, time_s)$y, 8)
  } else {
    rep_len(log$soc, samples)
  }
  data.table::fwrite(data.frame(time_s, soc), path)
  long <- data.table::fread(path)
  count <- function() suppressMessages(duty_cycle(long))
  found <- race(
    function(threads) seconds(count(), 1),
    function(threads) seconds(data.table::fread(path, nThread = threads), 1), 3
  )
  row(
    paste("`duty_cycle()`,", samples / 1e6, "million samples, one", kind), "`fread()`", found,
    short(added_memory(count()))
  )
}

table <- rbind(
  forecast("15 years of capacity", steady, years, what = "response"),
  forecast("A life", steady[1, ], NULL, threshold = 0.8), reading(3e6, "a second"),
  reading(3e7, "a second"), reading(3e7, "in five closing a cycle")
)
show("Duties", table)
record("service", table)
