one_cell <- function(y, time = seq_along(y), name = "A") data.frame(cell = name, cycle = time, y)

# Where a path that crosses once passes the threshold, on the line between two rows.
plain_crossing <- function(time, y, threshold) {
  after <- which((y - threshold) * (y[[1]] - threshold) < 0)[1]
  if (is.na(after)) max(time) else approx(y[after - 1:0], time[after - 1:0], threshold)$y
}

# Check-ups at uneven times, of a loss that grows as a power of time.
checkup_test <- function(temperatures = rep(c(30, 45, 60), each = 2), rows = 14) {
  do.call(rbind, lapply(seq_along(temperatures), function(k) {
    days <- c(0, cumsum(runif(rows - 1, 25, 35)))
    loss <- 0.2 * (days / (900 - 11 * temperatures[[k]]) * exp(rnorm(1, sd = 0.05)))^0.9
    data.frame(
      cell = paste0("C", k), days, temperature_c = temperatures[[k]],
      loss = loss + c(0, rnorm(rows - 1, sd = 0.001))
    )
  }))
}
