call_core <- function(name, ...) {
  do.call(.C, c(name, lapply(list(...), as.double), result = 0, PACKAGE = "linking"))$result
}

cumulative_trend <- function(a, b, time) call_core("cumulative_trend", a, b, time)
conformal_bound <- function(x, level) call_core("conformal_bound", x, length(x), level)
first_normal <- function(seed) call_core("first_normal", seed)
exponential_rate <- function(gaps) call_core("exponential_rate", length(gaps), sum(gaps))
