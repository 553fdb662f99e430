#' A population of users
#'
#' Joins duties into one population, in which each unit keeps to one duty for all its life. It goes
#' wherever a duty does. B10 is then the time by which a tenth of all units have failed, and those
#' are mostly the hardest users'. Each duty has its own part of the gap to service, so users differ
#' by more than their stresses alone imply.
#'
#' @param duties A list of results of [duty_cycle()], perhaps with names.
#' @param shares A numeric vector: the share of the units under each duty, which sum to 1. If both
#'   have names, they are matched by name.
#' @return A list of class `cyclelife_duty_mix`. Its `tidy()` has a row for each duty, with its
#'   `share` and its [glance()][duty-methods].
#' @examples
#' mild <- duty_cycle(simulated_service$climate)
#' hot <- duty_cycle(transform(simulated_service$climate, temperature_c = temperature_c + 10))
#' duty_mix(list(mild = mild, hot = hot), c(0.8, 0.2))
#' @export
duty_mix <- function(duties, shares) {
  check_duty_list(check_given(duties, "Give a list of results of duty_cycle()."), "duties")
  check_given(shares, "Give the share of the units under each duty.")
  ok <- are_numbers(shares) && length(shares) == length(duties) && all(shares >= 0)
  check_that(ok, shares, "a share from 0 to 1 for each duty", "shares")
  if (abs(sum(shares) - 1) > 0.005) {
    stop_cyclelife(
      "{.arg shares} sum to {format_number(sum(shares))}, and must sum to 1.",
      i = "Divide them by their sum."
    )
  }
  if (!is.null(names(shares)) && !is.null(names(duties))) {
    if (!setequal(names(shares), names(duties)) || anyDuplicated(names(duties))) {
      stop_cyclelife(
        "{.arg shares} is for {some(names(shares))}, but the duties are {some(names(duties))}."
      )
    }
    shares <- shares[names(duties)]
  }
  names <- names(duties) %||% rlang::names2(shares)
  names(duties) <- make.unique(ifelse(nzchar(names), names, paste("duty", seq_along(duties))))
  mix <- list(
    format_version = current_format, duties = duties, shares = unname(shares) / sum(shares)
  )
  new_result(mix, "cyclelife_duty_mix")
}

check_duty_list <- function(duties, arg) {
  ok <- is.list(duties) && !is.object(duties) && length(duties) > 0 &&
    all(vapply(duties, inherits, NA, "cyclelife_duty"))
  check_that(ok, duties, "a list of results of duty_cycle()", arg)
}

# The `duties` that some units have, and their `shares`.
mix_parts <- function(duty) {
  if (!inherits(duty, "cyclelife_duty_mix")) {
    return(list(duties = list(duty), shares = 1))
  }
  list(duties = duty$duties[duty$shares > 0], shares = duty$shares[duty$shares > 0])
}

# A profile whose duties go on past the ends of their logs.
with_repeats <- function(profile) {
  if (inherits(profile, "cyclelife_duty_mix")) {
    profile$duties <- lapply(profile$duties, with_repeats)
  } else if (is_duty(profile)) {
    profile$repeats <- TRUE
  }
  profile
}

# The stresses that every unit's duty gives.
duty_stresses <- function(duty) {
  Reduce(intersect, lapply(mix_parts(duty)$duties, function(x) names(x$dwell$stress)))
}
