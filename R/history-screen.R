# Finds the rows of a cycle table that are not ordinary cycles.

# A label for each row of a table sorted by cell and cycle: "zero" (or negative or infinite),
# "repeated" (of several rows for a cycle, all but the one nearest its neighbours), "merged" (half
# as much again as its neighbours), "spike" (a capacity check or a bad cycle), or NA.
screen_cycles <- function(unit, cycle, capacity) {
  flags <- rep(NA_character_, length(unit))
  flags[capacity <= 0 | is.infinite(capacity)] <- "zero"
  usable <- which(is.na(flags) & !is.na(capacity))
  for (rows in split(usable, unit[usable])) {
    flags[rows] <- screen_cell(cycle[rows], log(capacity[rows]))
  }
  flags
}

screen_cell <- function(cycle, log_capacity) {
  departure <- log_capacity - running_level(log_capacity)
  steps <- abs(diff(log_capacity))
  # A running median follows a monotone series exactly, so the scale is taken from the steps. In a
  # sparse or steep record, a few steps of ordinary fade must not count as a spike either.
  limit <- max(8 * stats::median(steps), 0.005, na.rm = TRUE)
  flags <- rep(NA_character_, length(cycle))
  flags[abs(departure) > limit] <- "spike"
  flags[departure > log(1.5) & abs(departure) > limit] <- "merged"
  nearest_first <- order(cycle, abs(departure))
  flags[nearest_first[duplicated(cycle[nearest_first])]] <- "repeated"
  flags
}

# A running median of 15, which a round's six or seven capacity checks cannot move. Its ends are
# continued along a robust line, so that steep early or late fade is not flagged.
running_level <- function(x) {
  n <- length(x)
  half <- min(7, (n - 1) %/% 2)
  if (half < 2) {
    return(rep(stats::median(x), n))
  }
  level <- as.vector(stats::runmed(x, 2 * half + 1, endrule = "keep"))
  continue <- function(rows) {
    values <- x[rows]
    slope <- stats::median(diff(values, lag = half)) / half
    position <- seq_along(values)
    (stats::median(values - slope * position) + slope * position)[seq_len(half)]
  }
  level[seq_len(half)] <- continue(seq_len(2 * half + 1))
  level[n + 1 - seq_len(half)] <- continue(n + 1 - seq_len(2 * half + 1))
  level
}

# Removes the rows that are not cycles at all, with a warning, and marks the spikes.
screen_table <- function(table) {
  flags <- screen_cycles(table$unit, table$cycle, table$response)
  counts <- c(table(factor(flags, c("zero", "merged", "repeated", "spike"))))
  faulty <- !is.na(flags) & flags != "spike"
  if (any(faulty)) {
    warn_cyclelife(
      "{counted(sum(faulty), 'row')} set aside: {describe_screening(counts)}.",
      i = "They are in cell {cell_of(table, faulty)}, and count as missing cycles.",
      class = "cyclelife_screened"
    )
  }
  table <- keep_rows(table, !faulty)
  c(table, list(spike = !is.na(flags[!faulty]), screened = counts))
}

describe_screening <- function(counts) {
  kinds <- c(zero = "of zero capacity", merged = "of merged cycles", repeated = "repeated")
  found <- names(kinds)[counts[names(kinds)] > 0]
  paste(counts[found], kinds[found], collapse = ", ")
}
