# Rainflow counting and cumulative exposure in plain R, one sample at a time.

# The three-point rule of ASTM E1049 on the reversals, with the residue as half cycles.
oracle_rainflow <- function(soc) {
  soc <- soc[c(TRUE, diff(soc) != 0)]
  points <- soc[c(TRUE, diff(sign(diff(soc))) != 0, TRUE)]
  stack <- numeric()
  cycles <- list()
  for (point in points) {
    stack <- c(stack, point)
    while ((n <- length(stack)) >= 3 && abs(diff(stack[n - 1:0])) >= abs(diff(stack[n - 2:1]))) {
      cycles[[length(cycles) + 1]] <- c(stack[n - 2:1], if (n == 3) 0.5 else 1)
      stack <- stack[-if (n == 3) 1 else n - 2:1]
    }
  }
  ends <- rbind(do.call(rbind, cycles), cbind(head(stack, -1), stack[-1], 0.5))
  data.frame(dod = abs(ends[, 1] - ends[, 2]), soc = (ends[, 1] + ends[, 2]) / 2, count = ends[, 3])
}

# For each step of a closed loop of `soc`, the cycle that holds its middle, with the step's `efc`.
oracle_steps <- function(soc, hours) {
  order <- (seq_along(soc) + which.max(soc) - 2) %% length(soc) + 1
  change <- c(soc[-1], soc[[1]]) - soc
  open <- list()
  found <- matrix(NA_real_, length(soc), 3, dimnames = list(NULL, c("cycle", "dod", "middle")))
  move <- function(from, to, step) {
    n <- length(open)
    if (n == 0 || open[[n]]$rises != (to > from)) {
      open[[n <- n + 1]] <<- list(from = from, rises = to > from)
    }
    while (n >= 2 && (to - open[[n - 1]]$from) * (to - from) >= 0) {
      ends <- c(open[[n - 1]]$from, open[[n]]$from)
      steps <- c(open[[n - 1]]$steps, open[[n]]$steps)
      found[steps, ] <<- rep(c(steps[1], abs(diff(ends)), mean(ends)), each = length(steps))
      open <<- open[seq_len(n <- n - 2)]
    }
    if (n > 0) open[[n]]$steps <<- c(open[[n]]$steps, step)
  }
  for (step in order[change[order] != 0]) {
    move(soc[[step]], soc[[step]] + change[[step]] / 2, step)
    move(soc[[step]] + change[[step]] / 2, soc[[step %% length(soc) + 1]], NULL)
  }
  steps <- data.frame(found, efc = abs(change) / 2, soc = soc + change / 2)
  charged <- ave(pmax(change, 0), steps$cycle, FUN = sum)
  steps$charge_c <- ave(pmax(change, 0)^2 / hours, steps$cycle, FUN = sum) / charged
  steps$charge_c[!is.finite(steps$charge_c)] <- NA
  steps$charge_c[is.na(steps$charge_c)] <- mean(steps$charge_c, na.rm = TRUE)
  steps$dod[is.na(steps$dod)] <- 0.5
  steps
}

# One flexible loss after each of its steps, which spend the `amounts` of its working clock. The
# `parameters` have a column for each step of a period, which repeats.
oracle_stepped_loss <- function(hierarchy, name, parameters, amounts, count) {
  loss <- hierarchy$losses[[name]]
  part <- function(role) parameters[parameter_rows(hierarchy, role, name), , drop = FALSE]
  knots <- c(-60, loss$log_knots, 10)
  inverse <- exp(
    part("shape")
  )[c(1, seq_along(loss$log_knots), length(loss$log_knots)), , drop = FALSE]
  slope <- diff(inverse) / diff(knots)
  at_knots <- apply(
    rbind(0, diff(knots) * (inverse[-1, , drop = FALSE] - diff(inverse) / 2)), 2, cumsum
  )
  log_age <- function(x, k, i) {
    at_knots[k, i] + (x - knots[[k]]) * (inverse[k, i] + slope[k, i] * (x - knots[[k]]) / 2)
  }
  reference <- loss$log_reference_wear
  at_knots <- t(
    t(at_knots) + part("life")[1, ] - log_age(reference, findInterval(reference, knots), TRUE)
  )
  settled <- -expm1(-amounts / exp(part("break_in_time")[1, ]))
  target <- part("break_in")[1, ]
  log_wear <- -60
  piece <- 1
  break_in <- 0
  found <- numeric(count)
  for (step in seq_len(count)) {
    i <- (step - 1) %% length(amounts) + 1
    if (amounts[[i]] > 0) {
      age <- log(exp(log_age(log_wear, piece, i)) + amounts[[i]])
      while (age > at_knots[piece + 1, i]) piece <- piece + 1
      beyond <- age - at_knots[piece, i]
      log_wear <- knots[[piece]] + 2 * beyond /
        (inverse[piece, i] + sqrt(inverse[piece, i]^2 + 2 * slope[piece, i] * beyond))
      break_in <- break_in + (target[[i]] - break_in) * settled[[i]]
    }
    found[[step]] <- exp(log_wear) + break_in
  }
  found
}

# The typical cell's working value at the posterior means, at the `days`. The rows of `steps` each
# last so many `hours`, and repeat. The calendar has their `soc`, and cycling their `middle`.
oracle_service <- function(fit, steps, hours, days) {
  hierarchy <- fit$hierarchy
  last <- round(days * 24 / hours)
  parameters_at <- function(stress) {
    levels <- stress_levels(stress[fit$design$variables])
    sites <- stress_sites(fit, levels$table, TRUE)
    matrix(
      site_parameters(hierarchy, sites, mean_draw(fit)$shared), nrow(hierarchy$parameters)
    )[, levels$index, drop = FALSE]
  }
  calendar <- parameters_at(steps)
  amounts <- rep(hours / 24 / fit$units[[1]], nrow(steps))
  value <- calendar[1, (last - 1) %% nrow(steps) + 1] +
    oracle_stepped_loss(hierarchy, "main", calendar, amounts, max(last))[last]
  if (length(fit$units) == 1) {
    return(value)
  }
  steps$soc <- ifelse(is.na(steps$middle), 0.5, steps$middle)
  value + oracle_stepped_loss(
    hierarchy, "cycling", parameters_at(steps), steps$efc / fit$units[[2]], max(last)
  )[last]
}

# The same from the package's timetable.
timetable_values <- function(fit, profile, days, newdata = NULL) {
  cases <- suppressWarnings(prediction_cases(fit, newdata, profile, FALSE, "life"))
  schedule <- cases$schedule(1)
  clocks <- clocks_along(schedule, days / fit$units[[1]])
  degradation_values_cpp(mean_cell(fit, schedule), clocks, "path", new_executor(1))[, 1]
}
