# An epoch of each network against PyTorch, and the LSTM's memory against the size of the data.
source("bench/helpers.R")
core <- asNamespace("cyclelife")
examples <- 2048

epoch_seconds <- function(network, starts, epochs) {
  series <- matrix(rnorm(network$channels * (max(starts) + network$steps)), network$channels)
  windows <- data.frame(start = starts, target = rnorm(examples))
  schedule <- core$new_schedule(epochs, 32, 0.001, averaging = 0.95)
  seconds(core$train_network(network, series, windows, windows[0, ], schedule), runs = 3) / epochs
}

ours <- c(
  epoch_seconds(core$lstm_network(16, 25, c(64, 256), 0.1, FALSE), seq_len(examples), 1),
  epoch_seconds(core$bcnn_network(4, 0.1, 1), core$discharge_starts(examples), 10)
)
# Which build of OpenBLAS suits PyTorch differs between the networks, so it gets the best of each.
python <- Sys.getenv("PYTHON", "/usr/bin/python3")
version <- suppressWarnings(
  system2(python, c("-c", shQuote("import torch; print(torch.__version__)")), TRUE, FALSE)
)
if (length(version) == 0) stop("This benchmark needs PyTorch. Set PYTHON to a Python that has it.")
theirs <- do.call(pmin, lapply(c("", Sys.glob("/usr/lib/*/openblas-*")), function(folder) {
  blas <- paste0("LD_LIBRARY_PATH=", folder)
  as.numeric(system2(python, c("bench/networks.py", examples), TRUE, env = blas))[1:2]
}))
show(
  "An epoch of 2,048 examples in batches of 32",
  data.frame(
    network = c("LSTM", "BCNN"), cyclelife_s = ours, pytorch_s = theirs, ratio = theirs / ours
  )
)
tasks <- c("LSTM epoch, 2,048 windows", "Bayesian CNN epoch, 2,048 discharges")
for (k in 1:2) record_race(tasks[[k]], paste("PyTorch", version), ours[[k]], theirs[[k]])

memory <- Map(function(rows, window) {
  in_new_process(function(rows, window) {
    data <- data.frame(
      cell = rep(seq_len(rows / 1000), each = 1000), cycle = 1:1000, matrix(rnorm(rows * 16), rows)
    )
    data$capacity_ah <- 1 - data$cycle / 5000
    soh_lstm(capacity_ah ~ ., data, window, units = c(8, 8), epochs = 1)
    c(rows = rows, window = window, copied_windows_mb = 4 * 16 * rows * window / 2^20)
  }, rows, window)
}, c(1e5, 1e5, 2e5), c(25, 400, 400))
show("Memory of soh_lstm() on 16 features", as.data.frame(do.call(rbind, memory)))
