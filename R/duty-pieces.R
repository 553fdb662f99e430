# Divides the time and the throughput of a duty into a bounded number of pieces.

# The fewest of the longer period, up to ten, that hold a whole number of the shorter to within 1 %.
common_period <- function(log, climate) {
  if (length(climate$time) == 1) {
    return(sample_days(log))
  }
  periods <- sort(c(sample_days(log), sample_days(climate)))
  shorter <- 1:10 * periods[[2]] / periods[[1]]
  misfits <- signif(abs(shorter - round(shorter)) / shorter, 6)
  periods[[2]] * which.min(pmax(misfits, 0.01))
}

most_moments <- 20000

# The `start` of each piece of the period, and the moment `at` which it is read. The pieces are
# those between the samples if there are few, and else even ones, each read at another share of its
# length.
dwell_moments <- function(log, climate, period) {
  tables <- Filter(Negate(is.null), list(log, climate))
  rounds <- vapply(tables, function(x) ceiling(period / sample_days(x)) + 1, 0)
  even <- function(count) (seq_len(count) - 1) * period / count
  if (sum(rounds * lengths(lapply(tables, `[[`, "time"))) > 1.5 * most_moments) {
    start <- even(most_moments)
    return(list(start = start, at = start + golden_shares(most_moments) * period / most_moments))
  }
  changes <- unlist(Map(function(x, rounds) {
    days <- (x$time - x$time[[1]]) * x$days - (x[["lead"]] %||% 0) %% sample_days(x)
    outer(days, (seq_len(rounds) - 1) * sample_days(x), "+")
  }, tables, rounds))
  # The state of charge also changes between its samples.
  between <- if (!is.null(log$stress[["soc"]])) even(most_moments / 10)
  start <- sort(c(0, between, changes[changes > 0 & changes < period * (1 - 1e-9)]))
  start <- start[c(TRUE, diff(start) > 1e-9 * period)]
  list(start = start, at = (start + c(start[-1], period)) / 2)
}

duty_pieces <- function(log, climate, moments, amount) {
  stress <- c(stresses_at(log, moments$at), climate_at(climate, moments$at))
  list(start = moments$start, amount = amount, stress = list2DF(stress, length(moments$at)))
}

# The same for the moments that divide the log's throughput evenly. Each is put into one of the
# log's rounds within the period.
throughput_moments <- function(log, trace, duty) {
  is_simple <- duty$period == duty$days && length(trace$time) < most_moments / 10
  found <- divide_throughput_cpp(trace, most_moments / if (is_simple) 5 else 1)
  days <- ((found$times - log$time[[1]]) * log$days) %% duty$days
  rounds <- ceiling((duty$period - days) / duty$days)
  at <- sort(days + duty$days * floor(golden_shares(length(days)) * rounds))
  list(start = c(0, (at[-1] + at[-length(at)]) / 2), at = at, total = found$total)
}

throughput_pieces <- function(log, climate, duty, moments, efc) {
  count <- length(moments$at)
  if (count > 0 && efc > 0) {
    duty_pieces(log, climate, moments, rep(efc * duty$period / duty$days / count, count))
  }
}

# One row. Of a stress that is no number, it has the most usual value.
mean_stresses <- function(pieces) {
  list2DF(lapply(pieces$stress, function(x) {
    if (!is.numeric(x) || all(x == x[[1]])) {
      first <- match(x, x)
      return(x[unique(first)[which.max(rowsum(pieces$amount, first, reorder = FALSE))]])
    }
    sum(x * pieces$amount) / sum(pieces$amount)
  }), 1)
}

# How much of each of the `values` of the pieces has passed by each of the `times`, with a row for
# each of the pieces' `groups`, which count from 1. The pieces repeat after the `period`.
passed_by <- function(pieces, period, times, groups = 1L, values = pieces$amount) {
  count <- max(groups)
  groups <- rep_len(groups, length(values))
  rounds <- floor(times / period)
  phase <- pmax(times - rounds * period, 0)
  piece <- findInterval(phase, pieces$start)
  cuts <- sort(unique(piece))
  before <- findInterval(seq_along(values), cuts)
  sums <- matrix(group_sums(values, groups + count * before, count * (length(cuts) + 1)), count)
  sums <- t(column_cumsums(t(sums)))
  passed <- sums[, match(piece, cuts), drop = FALSE] + outer(sums[, ncol(sums)], rounds)
  width <- c(pieces$start[-1], period)[piece] - pieces$start[piece]
  within <- cbind(groups[piece], seq_along(times))
  passed[within] <- passed[within] + values[piece] * pmin((phase - pieces$start[piece]) / width, 1)
  passed
}
