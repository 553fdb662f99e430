# How long a call goes on after an interrupt, at worst of several moments in its run.
source("bench/helpers.R")
options(cli.progress_show_after = Inf)
set.seed(1)

histories <- many_histories(1000, 600)
features <- many_features(20000)
discharges <- simulated_fleet$records
published <- atrp(capacity_ah ~ temperature_c, histories)
knee <- degradation_model(capacity_ah ~ arrhenius(temperature_c), histories, draws = 100)
forest <- qrf(life ~ ., features, trees = 200)
model <- esc(simulated_drive$test, ocv_curve(simulated_drive$slow))
records <- data.frame(time_s = 1:5e6, current_a = c(-1, 1), voltage_v = c(3.7, 3.8))
systems <- data.frame(system = rep(1:2000, each = 20), time = runif(40000), event = 1)

calls <- expression(
  eop(published, 0.8), diagnose(published),
  degradation_model(capacity_ah ~ arrhenius(temperature_c), histories),
  predict(knee, threshold = 0.5, conditional = TRUE), backtest(knee, 0.8),
  plan_test(published, 0.8, data.frame(temperature_c = 45), cells = 100),
  fade_curve(capacity_ah ~ 1, histories, "double_exponential"),
  trp(survival::Surv(time, event) ~ 1, systems, "power", "gamma", frailty = TRUE),
  qrf(life ~ ., features), predict_loo(forest), tune_qrf(life ~ ., features),
  early_life(life ~ ., features), conformal(life ~ ., features),
  fleet_model(capacity_ah ~ 1, histories, 0.85), soh_lstm(capacity_ah ~ cycle, histories),
  soh_bcnn(discharges, simulated_fleet$cycles, epochs = 1e4), estimate_soc(model, records),
  end_of_discharge(model, simulated_drive$use, 3.2), kde_conformal(rnorm(1e5))
)

# NA if the call ends before the signal.
delay <- function(call, after) {
  sent <- tempfile()
  system(sprintf("(sleep %s; : > %s; kill -INT %d)", after, sent, Sys.getpid()), wait = FALSE)
  finished <- FALSE
  tryCatch(
    {
      suppressWarnings(eval(call))
      finished <- !file.exists(sent)
      Sys.sleep(after + 10)
    },
    interrupt = identity
  )
  if (finished) NA else as.numeric(Sys.time() - file.mtime(sent), units = "secs")
}

worst <- vapply(
  calls, function(call) max(sapply(c(0.3, 1.1, 2.3, 4.1), delay, call = call), na.rm = TRUE), 0
)
names <- paste0("`", vapply(calls, function(call) deparse(call[[1]]), ""), "()`")
show("Seconds from an interrupt to the stop", data.frame(call = names, worst))
record("interrupt", data.frame(
  Calls = length(calls), `Median delay` = paste(short(median(worst)), "s"),
  `Longest delay` = paste0(short(max(worst)), " s, in ", names[[which.max(worst)]]),
  check.names = FALSE
))
