# Paths in the user's terms.

# A row for each observed group, in the user's units.
grouped_data <- function(paths) {
  gaps <- observed_gaps(paths)
  keys <- data.frame(paths$cells[gaps$unit], group_end(paths, gaps$index))
  names(keys) <- c(paths$design$unit, paths$design$cycle)
  schedule <- cell_schedule(paths)
  spell <- if (is_step_test(paths)) spell_at(schedule, gaps$unit, keys[[2]]) else gaps$unit
  stress <- schedule$stress[setdiff(names(paths$stress), names(keys))]
  cbind(keys, take_rows(stress, spell), .observed = gaps$length / paths$group)
}

describe_paths <- function(paths) {
  levels <- nrow(stress_levels(tested_stress(paths))$table)
  grouped <- paths$group > 1
  row <- if (grouped) "group" else if (on_checkups(paths)) "check-up" else "cycle"
  paste0(
    counted(length(paths$cells), "cell"), if (levels > 1) paste(" at", levels, "stress levels"),
    "; ", counted(sum(paths$gaps$observed), row),
    if (grouped) paste(" of", paths$group, "cycles"),
    if (paths$burn_in > 0) paste(" after a burn-in of", paths$burn_in), ".",
    if (is_step_test(paths)) {
      stepped <- sum(tabulate(paths$schedule$unit) > 1)
      paste0(" The stress changes in ", counted(stepped, "cell"), ", and their wear carries over.")
    },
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
  check_newdata(fit$design, newdata, allow_empty = TRUE)
}

glance_paths <- function(fit) {
  cbind(likelihood_summary(fit), cells = length(fit$cells), missing_cycles = fit$missing_cycles)
}

# Warns of stresses that are far from the tested ones, as those in another unit are.
check_path_support <- function(fit, x, newdata) {
  if (has_data(fit) && ncol(x) > 1) {
    tested <- design_matrix(fit$design, stress_levels(tested_stress(fit))$table)
    ends <- apply(tested, 2, range)
    outside <- pmax(ends[1, ] - t(x), t(x) - ends[2, ])
    far <- which(colSums(outside > stress_reach * (ends[2, ] - ends[1, ])) > 0)
    warn_far_stress(row_labels(fit, take_rows(newdata, far)))
  }
}
