# A profile as a data frame: each row gives a time, and the stress from then on.

check_profile_columns <- function(design, profile) {
  hint <- "Each row gives a time, and the stress from then on."
  check_columns(profile, c(design$cycle, design$variables), "profile", hint)
  check_complete_column(profile, design$cycle)
  profile
}

# The time since the origin from which each row holds, in the order of the rows. With `from_start`,
# the profile must cover the whole life.
profile_ages <- function(fit, profile, from_start) {
  design <- fit$design
  times <- check_times(profile, design$cycle)
  if (!on_checkups(fit)) check_whole_times(times, design$cycle)
  if (anyDuplicated(times)) {
    stop_cyclelife(
      "{.arg profile} has two rows for {describe_time(design, times[anyDuplicated(times)])}."
    )
  }
  # A cycle begins when the one before it ends.
  first <- fit$origin + !on_checkups(fit)
  if (from_start && min(times) > first) {
    stop_cyclelife(
      "{.arg profile} does not say what the stress is before {describe_time(design, min(times))}.",
      i = "Start it at {describe_time(design, first)}."
    )
  }
  times - first
}

condition_stresses <- function(fit, newdata) {
  intersect(c(fit$design$variables, fit$design[["batch"]]), names(newdata))
}

same_stress <- function(x, y) {
  if (is.numeric(x) && is.numeric(y)) {
    abs(as.numeric(x) - as.numeric(y)) <= 1e-6 * abs(as.numeric(y))
  } else {
    exact_labels(x) == exact_labels(y)
  }
}

# Whether each value differs from all of the `others`. A missing one says nothing, and does not.
differs_from_all <- function(values, others) {
  distinct <- unique(values[!is.na(values)])
  others <- unique(others)
  new <- vapply(seq_along(distinct), \(k) !any(same_stress(distinct[k], others), na.rm = TRUE), NA)
  values %in% distinct[new]
}

check_profile_overrides <- function(fit, newdata, profile) {
  for (column in intersect(condition_stresses(fit, newdata), names(profile))) {
    values <- newdata[[column]]
    ignored <- unique(values[differs_from_all(values, profile[[column]])])
    if (length(ignored) > 0) {
      warn_caveat(
        "Column {some(column)} of {.arg newdata} holds {some(ignored)}, which is not used:
         {.arg profile} takes its place.",
        i = "Leave the column out of {.arg newdata}, or put its value in {.arg profile}."
      )
    }
  }
}

stop_past_duty <- function(design, end, subject) {
  stop_cyclelife(
    "{subject} lies past the end of the duty, which is at {describe_time(design, end)}.",
    i = "Give a longer log, or {.code repeats = TRUE} if it repeats."
  )
}
