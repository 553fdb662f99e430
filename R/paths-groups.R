# Paths: the values that a published model fits, which are each cell's sums over groups of cycles
# or, for a curve, its check-ups.
#
# `origin` is the time before the first group. Each of the `gaps` has its cell's number (`unit`),
# its position (`index`), its `length`, and whether all its cycles were `observed`. On `checkups`, a
# gap is one measurement and its position is the time since the origin.
# With `steps`, the stress may change, and `stress` is each cell's first.
new_paths <- function(history, burn_in, origin, cut_into_gaps, fewest, steps = FALSE) {
  schedule <- if (steps) recorded_schedule(history, origin)
  stress <- if (steps) {
    take_rows(schedule$stress, !duplicated(schedule$unit))
  } else {
    constant_stress(
      model_stress(history), history$unit, history$names, "cell",
      "This model needs one stress for each cell: use the set point, not the measured value. For a
       step-stress test, use {.fn degradation_model} or {.fn atrp}."
    )
  }
  design <- train_design(history$design, schedule$stress %||% stress)
  used <- without_repeats(history)
  used <- drop_unmeasured(keep_rows(used, used$time > origin | burn_in == 0))
  courses <- cell_courses(used)
  paths <- c(
    list(
      design = design, data = history$data, cells = history$names, stress = stress,
      burn_in = burn_in, origin = origin, courses = courses
    ),
    cut_into_gaps(check_cells(used, courses), courses)
  )
  if (anyDuplicated(schedule$unit)) paths$schedule <- schedule
  check_path_lengths(paths, fewest)
}

# The paths of a trend-renewal process, whose gaps are capacities and whose clock is their sum.
capacity_paths <- function(history, group, burn_in, steps = FALSE) {
  origin <- cycle_origin(check_whole_clock(history), group, burn_in)
  new_paths(history, burn_in, origin, fewest = 3, steps = steps, function(used, courses) {
    paths <- group_cycles(check_capacities(check_some_capacity(used)), origin, group)
    report_interpolation(used, origin, paths$missing_cycles)
    paths
  })
}

# The paths of a curve, which takes any clock and any response.
curve_paths <- function(history, group, burn_in, fewest) {
  checked <- function(used, courses) check_capacities(used, is_size(courses))
  if (all(history$every_cycle) && all(history$time == round(history$time))) {
    origin <- cycle_origin(history, group, burn_in)
    return(new_paths(history, burn_in, origin, fewest = fewest, function(used, courses) {
      group_cycles(checked(used, courses), origin, group)
    }))
  }
  if (check_count(group) > 1) {
    stop_cyclelife(
      "{.arg group} sums cycles, but cell {some_names(history$names[!history$every_cycle])} has
       check-ups.",
      i = "Leave {.arg group} at 1."
    )
  }
  check_that(is_number(burn_in) && burn_in >= 0, burn_in, "a time from 0 up", "burn_in")
  new_paths(history, burn_in, burn_in, fewest = fewest, function(used, courses) {
    checked(used, courses)
    gaps <- data.frame(unit = used$unit, index = used$time - burn_in, length = used$response)
    gaps$observed <- rep(TRUE, nrow(gaps))
    list(gaps = gaps, group = 1, missing_cycles = 0, trailing_cycles = 0, checkups = TRUE)
  })
}

cycle_origin <- function(history, group, burn_in) {
  check_count(group)
  min(history$time) - 1 + check_count(burn_in, min = 0)
}

check_capacities <- function(history, positive = TRUE) {
  rows <- which((positive & history$response <= 0) | is.infinite(history$response))
  if (length(rows) > 0) {
    stop_cyclelife(
      "Cell {cell_of(history, rows[[1]])} has a capacity of {some(history$response[rows[[1]]])} at
       {time_of(history, rows[[1]])}.",
      x = if (length(rows) > 1) "In all, {length(rows)} rows are zero, negative or infinite.",
      i = "Remove the rows that are not real cycles; they then count as missing."
    )
  }
  history
}

# A record is nearly every cycle if it lacks no more than this share.
most_interpolated <- 0.1

report_interpolation <- function(history, origin, missing) {
  span <- last_times(history) - origin
  absent <- 1 - tabulate(history$unit, length(history$names)) / span
  sparse <- which(!history$every_cycle | absent > most_interpolated)
  if (length(sparse) > 0) {
    warn_cyclelife(
      "This model needs every cycle, but cell {some_names(history$names[sparse])} has check-ups or
       long gaps.",
      x = if (missing > 0) "{counted(missing, 'cycle')} of {sum(span, na.rm = TRUE)} had to be
                            interpolated.",
      i = "{.fn fade_curve} and {.fn lrwtse} fit check-ups as they are.",
      class = "cyclelife_interpolated"
    )
  } else if (missing > 0) {
    inform_cyclelife("{counted(missing, 'missing cycle')} interpolated, to count the throughput.")
  }
}

group_cycles <- function(history, origin, group) {
  cells <- cell_rows(history)
  spans <- vapply(cells, function(rows) max(history$time[rows] - origin, 0), numeric(1))
  if (sum(spans) > max(1e7, 100 * length(history$unit))) {
    stop_cyclelife(
      "Cell {some_names(history$names[which.max(spans)])} runs to cycle {some(max(spans) + origin)},
       but almost none of those cycles has a row.",
      i = "Check column {some(history$design$cycle)}."
    )
  }
  sums <- lapply(cells, function(rows) {
    sum_groups(history$time[rows] - origin, history$response[rows], group)
  })
  counts <- spans %/% group
  field <- function(name) unlist(lapply(sums, `[[`, name), use.names = FALSE)
  list(
    gaps = data.frame(
      unit = rep(seq_along(counts), counts), index = sequence(counts),
      length = as.numeric(field("length")), observed = as.logical(field("observed"))
    ),
    group = group, missing_cycles = sum(spans) - length(history$unit),
    trailing_cycles = sum(spans %% group)
  )
}

# Missing cycles are interpolated, so that throughput keeps count. An incomplete last group goes.
sum_groups <- function(age, capacity, group) {
  groups <- max(age, 0) %/% group
  if (groups == 0) {
    return(list())
  }
  wanted <- seq_len(groups * group)
  position <- match(wanted, age)
  filled <- capacity[position]
  absent <- is.na(position)
  if (any(absent)) {
    filled[absent] <- stats::approx(c(0, age), c(capacity[[1]], capacity), wanted[absent])$y
  }
  list(length = .colSums(filled, group, groups), observed = .colSums(absent, group, groups) == 0)
}

check_path_lengths <- function(paths, fewest) {
  counts <- tabulate(paths$gaps$unit[paths$gaps$observed], length(paths$cells))
  if (any(counts < fewest)) {
    rows <- if (on_checkups(paths)) "check-ups" else "cycles"
    needed <- if (paths$group == 1) rows else paste("whole groups of", paths$group, "cycles")
    stop_cyclelife(
      "Cell {some_names(paths$cells[counts < fewest])} has too few {rows}.",
      x = "The model needs {fewest} {needed} after a burn-in of {paths$burn_in}, and finds
           {min(counts)}.",
      i = "Lower {.arg group} or {.arg burn_in}, or leave the cell out."
    )
  }
  paths
}

observed_gaps <- function(paths) take_rows(paths$gaps, paths$gaps$observed)

keep_cells <- function(paths, units) {
  paths$gaps <- take_rows(paths$gaps, paths$gaps$unit %in% units)
  paths$gaps$unit <- match(paths$gaps$unit, units)
  paths$cells <- paths$cells[units]
  paths$stress <- take_rows(paths$stress, units)
  paths
}

# The cycle at the end of group `index`.
group_end <- function(paths, index) paths$origin + paths$group * index

# The real group number whose middle is `cycle`.
group_position <- function(paths, cycle) {
  (cycle - paths$origin + (paths$group - 1) / 2) / paths$group
}

group_middle <- function(paths, index) group_end(paths, index) - (paths$group - 1) / 2

has_data <- function(fit) !is.null(fit$gaps)
