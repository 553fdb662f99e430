# Each filter against the same filter in plain R, and its time on long records.
source("bench/helpers.R")
source("tests/testthat/helper-soc.R")
core <- asNamespace("cyclelife")
model <- esc(simulated_drive$test, ocv_curve(simulated_drive$slow), order = 4)

# A load with no net charge, repeated.
set.seed(1)
current <- drive_current(2000)
block <- plain_cell(0:1999, current - mean(current), soc = 0.6)
long_record <- function(count) {
  data.frame(time_s = seq_len(count), lapply(block[2:3], rep_len, count))
}

rows <- lapply(c("ckf", "dekf"), function(filter) {
  records <- long_record(10020)
  belief <- attr(estimate_soc(model, records[1:20, ], filter), "state")$belief
  noise <- core$filter_settings(model, filter, NULL, c(bias = 0.02))$noise
  plain <- seconds(
    plain_filter(core$core_cell(model), noise, belief, filter == "dekf", records[-(1:20), ]), 3
  )
  ours <- vapply(c(1e5, 1e6, 1e7), function(count) {
    records <- long_record(count)
    1e6 * seconds(estimate_soc(model, records, filter), if (count < 1e7) 3 else 1) / count
  }, numeric(1))
  name <- c(ckf = "Cubature", dekf = "Dual")[[filter]]
  record_race(paste(name, "filter, for each million samples"), "plain R", ours[[3]], 100 * plain)
  data.frame(
    filter, plain_r = 100 * plain, n_1e5 = ours[[1]], n_1e6 = ours[[2]], n_1e7 = ours[[3]],
    ratio = 100 * plain / ours[[3]]
  )
})
show("Microseconds a sample", do.call(rbind, rows))
