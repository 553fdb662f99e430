# How the time of a call grows when its input is ten times as large.
source("bench/helpers.R")
set.seed(1)

cell <- esc(simulated_drive$test, ocv_curve(simulated_drive$slow))
forest <- qrf(life ~ ., many_features(60)[c("X1", "life")], trees = 100)
process <- atrp(capacity_ah ~ discharge_c, simulated_test, group = 10)

# Each has its smaller `size`, and a function that takes a size and gives the call to time.
tasks <- list(
  `read_cycles(), rows, of which one ends in empty fields` = list(size = 5000, call = function(n) {
    path <- tempfile()
    ending <- paste0(n + 1, ",1.1", strrep(",", 0.098 * n))
    writeLines(c("cycle,capacity_ah", paste0(seq_len(n), ",1.1"), ending), path)
    function() read_cycles(path)
  }),
  `end_of_discharge(), hours` = list(size = 2, call = function(hours) {
    log <- data.frame(time_s = seq(0, 3600 * hours, 10), current_a = -1.9 / hours)
    log$voltage_v <- predict(cell, log)$.pred
    function() end_of_discharge(cell, log, 3.2)
  }),
  `kde_conformal(), fast, values` = list(size = 20000, call = function(n) {
    x <- rnorm(n)
    function() kde_conformal(x, method = "fast")
  }),
  `kde_conformal(), full, values` = list(size = 20000, call = function(n) {
    x <- rnorm(n)
    function() kde_conformal(x)
  }),
  `A forest's weights, rows` = list(size = 3000, call = function(n) {
    rows <- data.frame(X1 = rnorm(n))
    function() predict(forest, rows, type = "weights")
  }),
  `simulate(), tests` = list(size = 2000, call = function(n) {
    function() simulate(process, n, newdata = data.frame(discharge_c = 1), cycles = 50)
  }),
  `early_features(), cycles` = list(size = 3000, call = function(n) {
    cycles <- data.frame(cell = rep(1:20, each = n), cycle = seq_len(n))
    cycles$capacity_ah <- 1 - cycles$cycle / (10 * n) + rnorm(20 * n, sd = 1e-4)
    function() suppressMessages(early_features(cycles, to = n))
  })
)

rows <- do.call(rbind, Map(function(task, name) {
  times <- vapply(task$size * c(1, 10), function(size) {
    call <- task$call(size)
    seconds(call(), runs = 5)
  }, numeric(1))
  data.frame(
    Call = name, Size = short(task$size), Time = paste(short(times[[1]]), "s"),
    `At ten times the size` = paste(short(times[[2]]), "s"),
    Ratio = short(times[[2]] / times[[1]]), check.names = FALSE
  )
}, tasks, names(tasks)))
show("Ten times the input", rows)
record("growth", rows)
