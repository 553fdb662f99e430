test_that("arguments that would exhaust memory are refused before any work", {
  withr::local_seed(1)
  saved <- function(name) readRDS(test_path("saved", paste0("format-1-", name, ".rds")))$fit
  many <- data.frame(cycle = 200, discharge_c = seq(1, 5, length.out = 2e5), load = 1:2e5)
  features <- data.frame(a = runif(2e5), b = 0, c = 0)
  cells <- toy_cells(3000)
  cycles <- simulated_fleet$cycles
  calls <- expression(
    simulate(saved("atrp"), 1e7), simulate(saved("htrp"), cycles = 1e9),
    simulate(saved("esc"), 1e7), simulate(saved("qrf"), 1e7, newdata = features[1:100, ]),
    simulate(saved("repairable"), 1e5 + 1),
    predict(saved("atrp"), many, threshold = 0.9), predict(saved("htrp"), many, threshold = 0.9),
    predict(saved("lrwtse"), many, threshold = 0.9),
    predict(saved("repairable"), many, horizon = 1),
    predict(saved("qrf"), features, type = "quantile", probs = ppoints(1e4)),
    predict(saved("fleet"), cycles, what = "capacity", horizon = 1:2e5),
    eop(saved("atrp"), 0.9, replicates = 1e10), plan_test(published, 0.8, use, c(1, 5), 1e4, 1e6),
    qrf(life ~ ., cells, trees = 1e6), tune_qrf(life ~ ., cells, trees = 1e6),
    stratified_splits(features, times = 1e5), stack_weights(errors = matrix(1, 2, 1e5)),
    permutation_importance(saved("qrf"), repeats = 1e7),
    soh_lstm(capacity_ah ~ ., cycles, units = c(4096, 4096), batch_size = 4096)
  )
  for (call in calls) {
    expect_error(
      quietly(eval(call)), "GB of memory|must be a whole number from",
      class = "cyclelife_error", label = deparse1(call)
    )
  }
  withr::local_options(cyclelife.max_gb = 1e-4)
  expect_refusal(simulate(saved("atrp")), "cyclelife.max_gb")
})

# How soon they stop is measured in bench/. Uninterrupted, each of these would take hours.
test_that("an interrupt stops a long call, and the session goes on", {
  skip_on_cran()
  skip_on_os("windows")
  outcomes <- ask_new_process(simulated_fleet$cycles, function(cycles) {
    fit <- atrp(capacity_ah ~ discharge_c, simulated_test)
    calls <- expression(
      plan_test(fit, 1.6, data.frame(discharge_c = 1), cells = 500, simulations = 1e6),
      soh_lstm(capacity_ah ~ ., cycles, epochs = 1e6, patience = 1e6)
    )
    options(cli.progress_show_after = Inf)
    stopped <- vapply(calls, function(call) {
      system(paste("(sleep 2; kill -INT", Sys.getpid(), ")"), wait = FALSE)
      tryCatch(class(eval(call)), interrupt = function(signal) "interrupted")
    }, "")
    c(stopped, nrow(eop(fit, 1.6, replicates = 40)))
  })
  expect_equal(outcomes, c("interrupted", "interrupted", "3"))
})

test_that("a long window of early cycles is refused before it is built", {
  withr::local_options(cyclelife.max_gb = 0.01)
  expect_refusal(early_features(within(simulated_early$cycles, cycle[1] <- 3e4), to = 3e4), "`to`")
})

test_that("the limit on columns holds for every row, and empty fields at its end are ignored", {
  read_ending <- function(end) {
    rows <- c("cycle,capacity_ah,note", paste0(1:5, ",1.1,x"), paste0('6,1.1,"a,b"', end))
    cycles_of(withr::local_tempfile(lines = rows))[-1]
  }
  expect_refusal(read_ending(strrep(",", 5100)), "max_columns")
  expect_equal(read_ending(strrep(",", 4000)), read_ending(""))
  expect_refusal(read_ending(",,,,7,,"), "Data row 6")
})

test_that("the paper's set is renewed at every estimate at first, and then ever more seldom", {
  expect_equal(set_renewals(500), 1:500)
  long <- set_renewals(1e5)
  expect_lt(length(long), 900)
  expect_lt(max(tail(diff(c(long, 1e5)) / long, -600)), 0.022)
})
