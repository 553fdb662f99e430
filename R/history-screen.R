# Finds the rows of a history that are not ordinary measurements, and sets them aside.

# Within this share of the response, no departure is a spike.
least_spike <- 0.005

# Two cycles that count as one have about twice the capacity, and no capacity check gains this much.
merged_ratio <- 1.3

# Adds each row's `flag`: "zero" (no reading of a size, or infinite), "repeated" (of several rows at
# one time, all but the one nearest its neighbours), "merged", "spike", or NA. The attribute `level`
# has the rows' neighbours' level. `capacity` is for a model that needs a positive, falling
# response, and so can use no zero.
screen_history <- function(history, capacity = FALSE, courses = cell_courses(history),
                           direction = response_direction(courses),
                           size = capacity || is_size(courses)) {
  if (capacity) direction <- falls
  response <- history$response
  empty <- is.infinite(response) | (size & !is.na(response) & response <= 0)
  flag <- replace(rep(NA_character_, length(empty)), empty, "zero")
  level <- response * NA
  # The likelihood judges readings from the field, and a zero among them is no death.
  cells <- cell_rows(history, which(!is.na(response) & !empty & !field_rows(history)))
  for (unit in which(lengths(cells) > 0)) {
    rows <- cells[[unit]]
    found <- screen_cell(
      history$time[rows], response[rows], size, direction, history$every_cycle[[unit]]
    )
    flag[rows] <- found$flag
    level[rows] <- found$level
  }
  again <- repeated_rows(history) & field_rows(history) & response == data.table::shift(response)
  flag[which(again)] <- "repeated"
  if (!capacity && direction == falls) flag[dead_checkups(history, empty)] <- NA
  history$flag <- flag
  structure(history, level = level)
}

screen_cell <- function(time, response, size, direction, every_cycle) {
  value <- if (size) log(response) else response
  least <- least_spike * if (size) 1 else diff(stats::quantile(value, c(0.05, 0.95), names = FALSE))
  found <- find_spikes(time, value, least, direction, every_cycle)
  departure <- value - found$level
  level <- if (size) exp(found$level) else found$level
  if (size && any(found$spike)) {
    # After a collapse to under half, ordinary noise is a large share of what is left.
    usual <- stats::median(response)
    found$spike[level < usual / 2 & abs(response - level) <= least_spike * usual] <- FALSE
  }
  flag <- rep(NA_character_, length(time))
  flag[found$spike] <- "spike"
  if (size && every_cycle) flag[found$spike & departure > log(merged_ratio)] <- "merged"
  if (anyDuplicated(time)) {
    nearest_first <- order(time, signif(abs(departure), 8))
    flag[nearest_first[duplicated(time[nearest_first])]] <- "repeated"
  }
  list(flag = flag, level = level)
}

# The `empty` rows after a cell's last reading.
final_zeros <- function(history, empty) {
  if (!any(empty)) {
    return(integer())
  }
  readings <- keep_rows(history, !is.na(history$response) & !empty)
  after <- history$time > last_times(readings)[history$unit]
  which(empty & is.finite(history$response) & !after %in% FALSE & !field_rows(history))
}

# A check-up is a deliberate measurement, so zeros to the end are a cell that has died.
dead_checkups <- function(history, empty) {
  rows <- final_zeros(history, empty)
  rows[!history$every_cycle[history$unit[rows]]]
}

# A spike is a measurement, if an odd one. These rows are none.
faulty_flags <- c("zero", "merged", "repeated")

count_flags <- function(flags) c(table(factor(flags, c(faulty_flags, "spike"))))

describe_flags <- function(counts) {
  kinds <- c(
    zero = "of zero capacity", merged = "of merged cycles", repeated = "repeated",
    spike = "in spikes or capacity checks"
  )
  found <- names(counts)[counts > 0]
  paste(counts[found], kinds[found])
}

# Removes `rows` of a screened history, with a warning that counts them by their flags.
set_aside <- function(history, rows = history$flag %in% faulty_flags, hint = NULL) {
  check_one_cell_a_name(history)
  if (any(rows)) {
    counts <- count_flags(history$flag[rows])
    stalled <- tabulate(history$unit, length(history$names)) > 2 &
      history$time[first_rows(history)] == last_times(history)
    warn_cyclelife(
      "{counted(sum(rows), 'row')} set aside: {toString(describe_flags(counts))}.",
      i = "They are in cell {cell_of(history, rows)}, and count as missing.",
      i = if (counts[["repeated"]] > 0) {
        "Of several rows at one time, the one nearest its neighbours is kept."
      },
      i = if (any(stalled)) "The clock stands still in cell {some_names(history$names[stalled])}.",
      i = hint, class = "cyclelife_screened"
    )
  }
  keep_rows(history, !rows)
}

# A cycle is run once, so a name with other values for most of its cycles is more than one cell.
check_one_cell_a_name <- function(history) {
  others <- repeated_rows(history) & c(FALSE, diff(history$response) != 0) %in% TRUE
  cells <- length(history$names)
  share <- tabulate(history$unit[others], cells) / tabulate(history$unit, cells)
  torn <- which(history$every_cycle & share > 1 / 4 & tabulate(history$unit[others], cells) > 5)
  if (length(torn) > 0) {
    stop_cyclelife(
      "Cell {some_names(history$names[torn])} has two different rows for many of its cycles.",
      i = "If they are different cells, give each a name of its own. If the count of cycles starts
           again, number them on."
    )
  }
}

# For a model that screens nothing. A cycle is run once, but a check-up may well be repeated.
without_repeats <- function(history) {
  check_no_repeats(history, history$every_cycle[history$unit])
  if (!any(repeated_rows(history))) {
    return(history)
  }
  history <- screen_history(history)
  set_aside(history, history$flag %in% "repeated")
}

# The rows of a fit's history that are measurements. The fit has reported the others.
measured_rows <- function(history) {
  history <- screen_history(history)
  keep_rows(history, !is.na(history$response) & !history$flag %in% faulty_flags)
}

# For a model of capacity, which takes logarithms or divides by it.
check_some_capacity <- function(history) {
  if (!any(history$response > 0, na.rm = TRUE)) {
    stop_cyclelife(
      "{.code {response_label(history$design)}} is never positive, so it is no capacity.",
      i = "Check its sign. {.fn fade_curve} and {.fn lrwtse} take a response of any sign."
    )
  }
  history
}
