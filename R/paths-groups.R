# Capacity paths: each cell's sums over groups of cycles, which are the gaps of its process.
#
# `origin` is the cycle before the first group. Each gap has its cell's number (`unit`), its
# position (`index`), its `length`, and whether all its cycles were `observed`.
capacity_paths <- function(formula, data, group, burn_in, unit, cycle, fewest = 3) {
  check_count(group)
  check_count(burn_in, min = 0)
  table <- cycle_table(formula, data, unit, cycle)
  stress <- constant_stress(
    table, "cell",
    "This model needs one stress for each cell: use the set point, not the measured value. For a
     step-stress test, use {.fn htrp}."
  )
  design <- train_design(table$design, stress)
  origin <- min(table$cycle) - 1 + burn_in
  used <- keep_rows(table, table$cycle > origin) |>
    drop_unmeasured() |>
    check_capacities()
  paths <- c(
    list(
      design = design, data = table$data, cells = table$names, stress = stress,
      group = group, burn_in = burn_in, origin = origin
    ),
    group_cycles(used, origin, group)
  )
  check_path_lengths(paths, fewest)
}

group_cycles <- function(table, origin, group) {
  cells <- factor(table$unit, seq_along(table$names))
  ages <- split(table$cycle - origin, cells)
  spans <- vapply(ages, function(age) max(age, 0), numeric(1))
  if (sum(spans) > max(1e7, 100 * length(cells))) {
    stop_cyclelife(
      "Cell {some(table$names[which.max(spans)])} runs to cycle {some(max(spans) + origin)}, but
       almost none of those cycles has a row.",
      i = "Check column {some(table$design$cycle)}."
    )
  }
  sums <- Map(sum_groups, ages, split(table$response, cells), group)
  counts <- unname(spans %/% group)
  field <- function(name) unlist(lapply(sums, `[[`, name), use.names = FALSE)
  list(
    gaps = data.frame(
      unit = rep(seq_along(counts), counts), index = sequence(counts),
      length = as.numeric(field("length")), observed = as.logical(field("observed"))
    ),
    missing_cycles = sum(spans) - length(cells),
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
    needed <- if (paths$group == 1) "cycles" else paste("whole groups of", paths$group, "cycles")
    stop_cyclelife(
      "Cell {some(as.character(paths$cells[counts < fewest]))} has too few cycles.",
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

# A row for each observed group, in the user's units.
grouped_data <- function(paths) {
  gaps <- observed_gaps(paths)
  keys <- data.frame(paths$cells[gaps$unit], group_end(paths, gaps$index))
  names(keys) <- c(paths$design$unit, paths$design$cycle)
  cbind(keys, take_rows(paths$stress, gaps$unit), .observed = gaps$length / paths$group)
}

describe_paths <- function(paths) {
  levels <- nrow(stress_levels(paths$stress)$table)
  grouped <- paths$group > 1
  paste0(
    counted(length(paths$cells), "cell"), if (levels > 1) paste(" at", levels, "stress levels"),
    "; ", counted(sum(paths$gaps$observed), if (grouped) "group" else "cycle"),
    if (grouped) paste(" of", paths$group, "cycles"),
    if (paths$burn_in > 0) paste(" after a burn-in of", paths$burn_in), ".",
    if (paths$missing_cycles > 0) {
      paste0(
        " ", counted(paths$missing_cycles, "missing cycle"), " (",
        if (grouped) "their groups are ", "interpolated, and not in the likelihood)."
      )
    },
    if (paths$trailing_cycles > 0) {
      paste0(" Left out in incomplete last groups: ", counted(paths$trailing_cycles, "cycle"), ".")
    }
  )
}

rows_or_groups <- function(fit, newdata) {
  if (is.null(newdata) && has_data(fit)) {
    newdata <- grouped_data(fit)
    newdata[[fit$design$cycle]] <- newdata[[fit$design$cycle]] - (fit$group - 1) / 2
  }
  check_table(newdata, allow_empty = TRUE)
}

has_data <- function(fit) !is.null(fit$gaps)

glance_paths <- function(fit) {
  cbind(likelihood_summary(fit), cells = length(fit$cells), missing_cycles = fit$missing_cycles)
}
