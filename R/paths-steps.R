# Stress that changes in steps.
#
# A `schedule` has, for each spell of constant stress, its cell's number (`unit`), its first cycle
# (`from`) and its `stress`. Paths have one only if some cell's stress changes after the burn-in.

# A row's stress is also that of the missing cycles before it.
recorded_schedule <- function(history, origin) {
  stress <- model_stress(history)
  # A cell without a modelled row keeps its last, until the check of its length refuses it.
  kept <- history$time > origin | !duplicated(history$unit, fromLast = TRUE)
  unit <- history$unit[kept]
  stress <- take_rows(stress, kept)
  first <- !duplicated(data.table::rleidv(c(list(unit), unname(stress))))
  previous <- ifelse(duplicated(unit), data.table::shift(history$time[kept]), origin)
  list(unit = unit[first], from = previous[first] + 1, stress = take_rows(stress, first))
}

is_step_test <- function(paths) !is.null(paths[["schedule"]])

# The schedule of cells that each keep their row of `stress`.
unchanging_schedule <- function(paths, stress) {
  list(unit = seq_len(nrow(stress)), from = rep(paths$origin + 1, nrow(stress)), stress = stress)
}

cell_schedule <- function(paths) paths[["schedule"]] %||% unchanging_schedule(paths, paths$stress)

# The schedule of so many `cells` that all follow a user's `profile`.
planned_schedule <- function(paths, profile, cells = 1) {
  design <- paths$design
  from <- paths$origin + 1 + pmax(profile_ages(paths, profile, TRUE), 0)
  rows <- order(clock_values(profile, design$cycle))
  rows <- rows[!duplicated(from[rows], fromLast = TRUE)]
  unit <- rep(seq_len(cells), each = length(rows))
  rows <- rep(rows, cells)
  list(unit = unit, from = from[rows], stress = take_rows(profile[design$variables], rows))
}

# The spell in which each cell of `unit` is at its `cycle`. The burn-in counts as the first.
spell_at <- function(schedule, unit, cycle) {
  span <- max(schedule$from, cycle, na.rm = TRUE) + 1
  found <- findInterval(unit * span + cycle, schedule$unit * span + schedule$from)
  pmax(found, match(unit, schedule$unit))
}

# The stresses that a fitted cell went through, as a user would give them in `profile`.
cell_profile <- function(paths, unit) {
  schedule <- cell_schedule(paths)
  own <- schedule$unit == unit
  replace(take_rows(schedule$stress, own), paths$design$cycle, list(schedule$from[own]))
}

# The steps that the model works with. Each has a row of the design matrix `x`, its cell's number
# (`unit`), and its `count` of groups. Here a step holds whole groups, of which the cells have
# `counts`. A group in which the stress changes is a step of its own, with its cycles' mean row.
gap_steps <- function(paths, schedule = cell_schedule(paths), counts = tabulate(paths$gaps$unit)) {
  x <- design_matrix(paths$design, schedule$stress, "data")
  if (!anyDuplicated(schedule$unit)) {
    return(list(x = x, unit = seq_len(nrow(x)), count = counts))
  }
  unit <- rep(seq_along(counts), counts)
  last <- group_end(paths, sequence(counts))
  spell <- spell_at(schedule, unit, last)
  mixed <- schedule$from[spell] > last - paths$group + 1
  step <- data.table::rleid(ifelse(mixed, -seq_along(spell), spell))
  first <- !duplicated(step)
  rows <- x[spell[first], , drop = FALSE]
  if (any(mixed)) {
    group <- rep(which(mixed), each = paths$group)
    spells <- spell_at(schedule, unit[group], last[group] - seq_len(paths$group) + 1)
    rows[mixed[first], ] <- rowsum(x[spells, , drop = FALSE], group) / paths$group
  }
  list(x = rows, unit = unit[first], count = tabulate(step))
}

# The number of each gap's step.
step_of_gaps <- function(steps) rep(seq_along(steps$count), steps$count)

# The cells that were tested alike: a `table` of the conditions, each cell's `index` in it, and
# their `labels`. In a test in steps, a condition is a whole schedule.
tested_alike <- function(paths) {
  if (!is_step_test(paths)) {
    levels <- stress_levels(paths$stress)
    return(c(levels, list(labels = stress_labels(levels$table))))
  }
  schedule <- paths$schedule
  spells <- stress_labels(schedule$stress)
  later <- duplicated(schedule$unit)
  spells[later] <- paste(spells[later], "from", exact_labels(schedule$from[later]))
  spells <- unname(split(spells, schedule$unit))
  distinct <- unique(spells[order(stress_levels(paths$stress)$index)])
  labels <- make.unique(vapply(distinct, schedule_label, ""), " no. ")
  list(table = data.frame(schedule = labels), index = match(spells, distinct), labels = labels)
}

schedule_label <- function(spells) {
  if (length(spells) > 3) spells <- c(spells[1:2], paste(length(spells) - 2, "more steps"))
  paste(spells, collapse = ", ")
}
