# The levels of a test: its distinct stresses, batches and duties.

# They are a `table`, with each row's `index` in it. `active` says at which of them each clock ran,
# and `clocks` is the fewest that ran for any cell there. A level may have the id of its `duty`. The
# `varying` cells are at their mean stresses, and went as far as the `extremes`.
tested_levels <- function(history, test) {
  stress <- history_stress(history)
  varying <- varying_cells(history, stress, test)
  varies <- lengths(varying) > 0
  if (any(varies)) {
    rows <- which(varies[history$unit])
    means <- do.call(rbind, lapply(varying[varies], `[[`, "mean"))
    for (column in names(stress)) {
      stress[[column]][rows] <- means[[column]][match(history$unit[rows], which(varies))]
    }
  }
  batch <- history$design[["batch"]]
  if (!is.null(batch)) {
    hint <- "A cell belongs to one batch."
    constant_stress(history$data[batch], history$unit, history$names, "cell", hint)
    stress[[batch]] <- history$data[[batch]]
    check_batches(stress[[batch]], batch)
  }
  if (!is.null(history$design[["duty"]])) stress$duty <- history$data$duty
  levels <- stress_levels(if (any(varies)) cbind(stress, varies[history$unit]) else stress)
  levels$table <- levels$table[seq_along(stress)]
  counts <- clock_counts(history)
  gained <- counts > previous_in_cell(counts, history$unit)
  gained[, 1] <- TRUE
  # Stored cells share a level with cycled ones if they lack the stresses of cycling.
  stay <- data.table::rleid(history$unit, levels$index)
  clocks <- rowSums(group_sums(gained + 0, stay) > 0)
  c(levels, list(
    active = rowsum(gained + 0, levels$index) > 0,
    clocks = as.vector(tapply(clocks, levels$index[!duplicated(stay)], min)),
    varying = varying,
    extremes = if (any(varies)) {
      extreme_stresses(varying, group_sums(gained + 0, history$unit) > 0, history$design)
    }
  ), if (!is.null(history$design[["duty"]])) level_duties(levels, history, test$duties))
}

# The id of each level's `duty`, and its `setting`. The `settings` have effects of their own only if
# some duty has several of them.
level_duties <- function(levels, history, duties) {
  names <- levels$table$duty
  setting <- rep(NA_character_, length(names))
  for (row in which(!is.na(names))) {
    setting[[row]] <- setting_key(
      duties[[names[[row]]]], take_rows(levels$table[history$design$variables], row)
    )
  }
  duty <- parts_of(duties, "id")[match(names, names(duties))]
  settings <- sorted_names(setting)
  list(
    duty = duty, setting = setting,
    settings = if (length(settings) > length(sorted_names(duty))) settings
  )
}

# The stresses of the `levels`, and then their extremes, which the model's terms must span too.
# Those count as levels at which every clock ran, so that the processes rest on the others first.
spanned_levels <- function(levels, design) {
  extremes <- levels$extremes
  if (NROW(extremes$active) == 0) {
    return(levels)
  }
  list(
    table = rbind(levels$table[design$variables], extremes$table), duty = levels$duty,
    settings = levels[["settings"]],
    active = rbind(levels$active, extremes$active),
    clocks = c(levels$clocks, rep(ncol(levels$active), nrow(extremes$active)))
  )
}

# The work grows with the cube of the batches.
most_batches <- 200

check_batches <- function(values, column) {
  count <- length(unique(values))
  if (count < 2 || count > most_batches) {
    stop_cyclelife(
      "{.code (1 | {column})} takes 2 to {most_batches} batches, and there {?is/are} {count}.",
      i = "Leave the term out: cells have their own effects anyway."
    )
  }
}
