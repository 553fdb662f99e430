# Stresses in `newdata` that an answer does not follow, because a profile or a cell's own record
# gives them. Whole rows repeat those, and pass in silence.

# A row within a cell's record may have any of its stresses, and any other row its last. A row at
# time 0 ends no interval, so its stress says nothing.
check_record_overrides <- function(fit, newdata, unit, profile) {
  steps <- fit$records$steps
  last <- steps$level[!duplicated(steps$cell, fromLast = TRUE)][unit]
  time <- rep(Inf, length(unit))
  if (fit$design$cycle %in% names(newdata)) {
    time <- (clock_values(newdata, fit$design$cycle) - fit$origin) / fit$units[[1]]
  }
  visited <- visited_levels(fit$records)
  recorded <- !is.null(profile) | time <= fit$records$cells$end[unit, 1] + 1e-9
  for (column in condition_stresses(fit, newdata)) {
    values <- newdata[[column]]
    own <- fit$levels[[column]]
    suspect <- which(!same_stress(values, own[last]) & time > 0)
    ignored <- unlist(lapply(split(suspect, unit[suspect]), function(rows) {
      followed <- if (column %in% fit$design$variables) profile[[column]]
      rows <- rows[differs_from_all(values[rows], followed)]
      rows[!recorded[rows] | differs_from_all(values[rows], own[visited[[unit[rows[1]]]]])]
    }))
    warn_own_stress(fit, column, unique(values[ignored]), unique(unit[ignored]))
  }
}

warn_own_stress <- function(fit, column, values, units) {
  if (length(units) > 0) {
    warn_caveat(
      "Column {some(column)} of {.arg newdata} holds {some(values)} for cell
       {some_names(fit$cells[units])}, which is not used: a cell of the test keeps its own.",
      i = if (column %in% fit$design$variables) {
        "To move it to another stress once its record ends, give that in {.arg profile}."
      }
    )
  }
}
