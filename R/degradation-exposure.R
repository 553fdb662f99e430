# Cells of the test whose stresses kept changing: under a duty, or in their own rows. Such a cell
# has one level, at its mean stress, and an *exposure*, which says how its stresses lay about that
# mean between its observations; see Record in form.h. An exposure has
# * the `ends` of its spells, and for each of the `losses` the `spell`, `amount` and place `along`
#   the axes of some points;
# * the numbers of its `axes` among the fit's, and the stress of its `last` row.

# A cell with more stresses than this does not go through them as steps.
most_levels_a_cell <- 30

# The data, with what each cell's duty gives: the mean of its stresses, and the second clock where
# that was not measured.
with_duty_columns <- function(data, duties, formulas, unit, time) {
  check_duty_list(duties, "duties")
  if (!rlang::is_named(duties) || anyDuplicated(names(duties))) {
    stop_cyclelife("Each of the {.arg duties} needs a name of its own.")
  }
  check_columns(
    data, "duty", hint = "It names each cell's duty, and is NA for a constant condition."
  )
  check_history_columns(data, unit, check_string(time), "data")
  data$duty <- duty_names(data$duty, duties, "data")
  cells <- check_complete_column(data, unit)
  names <- unique(cells)
  hint <- "A cell has one duty. Join the logs of its stages into one."
  constant_stress(
    data.frame(duty = match(data$duty, names(duties), 0)), match(cells, names), names, "cell", hint
  )
  formulas <- Filter(function(x) rlang::is_formula(x, lhs = TRUE), formulas)
  design <- list(cycle = time, measures = column_measures(data, time))
  design$variables <- unique(unlist(lapply(formulas, function(x) all.vars(x[[3]]))))
  if ("duty" %in% design$variables) {
    stop_cyclelife("With {.arg duties}, column {.code duty} names them, and cannot be a stress.")
  }
  if (!is.null(formulas$cycling)) design$cycling <- list(cycle = deparse1(formulas$cycling[[2]]))
  laboratory <- take_rows(data, is.na(data$duty))
  for (rows in split(seq_len(nrow(data)), data$duty)) {
    given <- duty_columns(
      design, duties[[data$duty[[rows[[1]]]]]], take_rows(data, rows), formulas$main, unit
    )
    given <- in_tested_units(given, laboratory)
    for (column in names(given)) {
      data[[column]] <- with_values(data[[column]], given[[column]], rows, nrow(data))
    }
  }
  data
}

with_values <- function(column, values, rows, count) {
  if (is.null(column) || all(is.na(column))) column <- values[rep(NA_integer_, count)]
  if (is.factor(column)) levels(column) <- union(levels(column), as.character(values))
  replace(column, rows, if (is.factor(values)) as.character(values) else values)
}

duty_columns <- function(design, duty, rows, formula, unit) {
  main <- main_clock_pieces(design, duty)
  time <- check_times(rows, design$cycle)
  late <- which(!duty$repeats & time > main$period * (1 + 1e-7))
  if (length(late) > 0) {
    stop_cyclelife(
      "Cell {some_names(rows[[unit]][late[[1]]])} has a row at
       {describe_time(design, time[[late[[1]]]])}, but its duty
       {some(rows$duty[[1]])} ends at {format_number(main$period, 7)}.",
      i = "Give a longer log, or {.code repeats = TRUE} if it repeats."
    )
  }
  columns <- as.list(mean_stresses(main)[intersect(design$variables, names(main$stress))])
  for (clock in usage_clocks(design)) {
    pieces <- usage_pieces(design, duty, clock)
    own <- setdiff(intersect(design$variables, names(pieces$stress)), all.vars(formula[[3]]))
    if (length(own) > 0) columns[own] <- mean_stresses(pieces)[own]
    measured <- if (clock %in% names(rows)) clock_values(rows, clock) else NA * time
    unmeasured <- !rows[[unit]] %in% rows[[unit]][!is.na(measured)]
    if (sets_rates(duty) && any(unmeasured)) {
      logged <- if (is.null(pieces)) {
        0
      } else {
        passed_by(pieces, pieces$period, replace(time, is.na(time), 0))[1, ]
      }
      columns[[clock]] <- ifelse(unmeasured, logged, measured)
    }
  }
  columns
}

# For each cell, NULL if it has steps. Otherwise its `stages`, each with its `loads` and the working
# times `from` and `to` which they hold, its `mean` stress and its `last`.
varying_cells <- function(history, stress, test) {
  design <- history$design
  duty <- if (is.null(design[["duty"]])) NA else history$data$duty[first_rows(history)]
  level <- stress_levels(stress)$index
  pairs <- stress_levels(data.frame(history$unit, level))$table
  restless <- tabulate(pairs[[1]], length(history$names)) > most_levels_a_cell
  varying <- which(restless | !is.na(duty))
  if (length(varying) == 0) {
    return(NULL)
  }
  if (any(restless & !is.na(duty))) {
    stop_cyclelife(
      "Cell {some_names(history$names[restless & !is.na(duty)])} has a duty, and more than
       {most_levels_a_cell} different stresses of its own.",
      i = "Put those stresses into the duty's log or climate."
    )
  }
  clocks <- row_clocks(test, history$data)
  before <- previous_in_cell(clocks, history$unit)
  test$levels <- stress
  known <- list()
  stage <- function(rows, name) {
    key <- paste(level[[rows[[1]]]], name)
    known[[key]] <<- known[[key]] %||%
      duty_loads(test, test$duties[[name]], take_rows(stress, rows[[1]]), test$units^0)
    list(loads = known[[key]], key = key, from = before[[rows[[1]], 1]], to = max(clocks[rows, 1]))
  }
  cells <- vector("list", length(history$names))
  cells[varying] <- Map(function(rows, name) {
    aged <- clocks[rows, 1] > before[rows, 1]
    if (any(aged)) rows <- rows[aged]
    own <- row_loads(take_rows(stress, rows), take_values(before, rows), take_values(clocks, rows))
    stages <- if (is.na(name)) {
      list(list(loads = own, key = paste(rows[[1]]), from = 0, to = own[[1]]$period))
    } else {
      lapply(unname(split(rows, data.table::rleid(level[rows]))), stage, name)
    }
    list(
      stages = stages, mean = mean_stresses(own[[1]]),
      last = take_rows(stress, rows[[length(rows)]])
    )
  }, cell_rows(history)[varying], rep_len(duty, length(cells))[varying])
  cells
}

# The loads of a cell's own rows, whose clocks ran `from` and `to` the rows of two matrices.
row_loads <- function(stress, from, to) {
  lapply(seq_len(ncol(to)), function(k) {
    list(
      start = from[, 1], amount = to[, k] - from[, k] + 1e-300, stress = stress,
      period = max(to[, 1])
    )
  })
}

# Stresses that the varying cells reached, at the ends of their ranges: a `table`, and which loss is
# `active` at each row. `active` has the same for each of the cells.
extreme_stresses <- function(cells, active, design) {
  stages <- do.call(c, lapply(seq_along(cells), function(unit) {
    lapply(cells[[unit]]$stages, c, list(active = active[unit, ]))
  }))
  stages <- stages[order(-parts_of(stages, "to"))]
  found <- do.call(c, lapply(stages[!duplicated(parts_of(stages, "key"))], function(stage) {
    lapply(which(stage$active), function(k) {
      load <- stage$loads[[k]]
      weights <- load$amount * (load$start <= stage$to)
      rows <- unique(unlist(lapply(load$stress[loss_variables(design, k)], reached_rows, weights)))
      list(table = take_rows(load$stress[design$variables], rows), loss = rep(k, length(rows)))
    })
  }))
  list(
    table = do.call(rbind, lapply(found, `[[`, "table")),
    active = outer(as.integer(parts_of(found, "loss")), seq_len(ncol(active)), "==")
  )
}

# A few stray readings do not test a stress.
reached_rows <- function(values, weights) {
  if (!is.numeric(values)) {
    return(which(!duplicated(values)))
  }
  sorted <- order(values)
  sorted[findInterval(c(0.01, 0.99) * sum(weights), cumsum(weights[sorted])) + 1]
}
