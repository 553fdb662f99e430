# The working scale, on which every response starts near 0 and rises with age:
#   direction * (response - reference) / unit, or direction * log(response / reference).

# A response that is no size is scaled as if its greatest change were this share of a size.
usual_change <- 0.2

# How the response as a whole runs: its `start`, its `direction` and whether it is a `size`.
response_course <- function(history, direction = NULL) {
  courses <- cell_courses(history)
  if (mean(is.na(courses$change)) > 0.5) courses <- pooled_course(history)
  direction <- direction %||% response_direction(courses)
  late <- all(history$time > 0) && !any(history$every_cycle)
  # A change since time 0 has no common start among its first readings, as a size has.
  scattered <- late && direction == rises && isTRUE(stats::mad(log(abs(courses$start))) > 0.3)
  list(start = typical(courses$start), direction = direction, size = is_size(courses) && !scattered)
}

# Of specimens that are each measured once.
pooled_course <- function(history) {
  at <- function(time) typical(history$response[history$time == time])
  slope <- stats::cov(history$time, history$response) / stats::var(history$time)
  data.frame(
    start = at(min(history$time)), end = at(max(history$time)),
    change = slope * diff(range(history$time))
  )
}

# `start` says what is known of it: "fixed" where every cell has the same value up to a `first_time`
# of about 0, as after division by it; "zero" for a change that was not measured at time 0; or
# else "free".
new_working_scale <- function(history, course, logarithmic) {
  first_time <- max(history$time[!duplicated(history$unit)])
  if (!is_divided(history, first_time)) first_time <- 0
  first <- history$response[history$time <= first_time]
  alike <- are_alike(first)
  from_zero <- !course$size && length(first) == 0 && course$direction * course$start > 0 &&
    abs(course$start) < diff(range(history$response))
  reference <- if (alike) first[[1]] else if (from_zero) 0 else course$start
  greatest <- max(abs(history$response - reference))
  list(
    direction = course$direction, size = course$size, log = course$size && logarithmic,
    reference = reference,
    unit = if (course$size) reference else if (greatest > 0) greatest / usual_change else 1,
    start = if (alike) "fixed" else if (from_zero) "zero" else "free",
    first_time = first_time
  )
}

are_alike <- function(x) length(x) > 1 && diff(range(x)) <= 1e-12 * abs(x[[1]])

# A first check-up may itself count a cycle or two, so that its row lies just after time 0.
is_divided <- function(history, first_time) {
  if (any(history$every_cycle)) {
    return(FALSE)
  }
  intervals <- diff(history$time)[diff(history$unit) == 0]
  isTRUE(first_time < stats::median(intervals) / 10) &&
    are_alike(history$response[history$time <= first_time])
}

to_working <- function(scale, response) {
  change <- if (scale$log) {
    log(pmax(response, 0) / scale$reference)
  } else {
    (response - scale$reference) / scale$unit
  }
  scale$direction * change
}

from_working <- function(scale, value) {
  change <- scale$direction * value
  if (scale$log) scale$reference * exp(change) else scale$reference + scale$unit * change
}

# In words, how far the response moves with this much wear.
describe_change <- function(scale, wear) {
  change <- abs(from_working(scale, wear) - scale$reference)
  if (scale$size) format_percent(change / scale$reference, 2) else format_number(change, 2)
}

# Rounding makes the working data, and so the draws, the same in any unit.
unit_free <- function(x) round(x, 9)
