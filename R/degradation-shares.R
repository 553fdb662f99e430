# Where the loss under a duty comes from: which clock, and which stresses outside the test.

# A stress that would get a warning by itself does so in a duty if it causes this share of the loss.
warned_share <- 0.1

# Warns where an interval cannot be trusted, and returns notes on each of the `cases`, which need so
# much `wear`.
check_cases <- function(fit, cases, wear) {
  of_duties <- lapply(seq_along(wear), function(case) {
    notes <- check_service(fit, cases$schedule(case), wear[[case]], cases$labels[[case]])
    if (length(wear) > 1) {
      paste0("For ", cases$labels[[case]], ": ", lower_first(notes), recycle0 = TRUE)
    } else {
      notes
    }
  })
  c(
    check_fade_needed(fit, cases, wear), unlist(utils::head(Filter(length, of_duties), 4)),
    if (length(wear) > 0) served_note(fit, cases$schedule(1))
  )
}

check_service <- function(fit, schedule, wear, label) {
  parts <- schedule_parts(schedule)
  if (is.null(parts[[1]][["use"]]) || !isTRUE(wear > 0)) {
    return(NULL)
  }
  ageing <- tested_ageing(fit)
  # A row for each loss, and a column for each part.
  shares <- vapply(parts, loss_shares, numeric(length(fit$units)), fit = fit, wear = wear)
  shares <- matrix(shares, ncol = length(parts)) *
    rep(schedule[["shares"]] %||% 1, each = length(fit$units))
  outside <- do.call(rbind, lapply(which(rowSums(shares) > 0), function(k) {
    stress <- do.call(
      rbind, lapply(parts, function(x) x$timetable$samples[[k]][fit$design$variables])
    )
    count <- nrow(parts[[1]]$timetable$samples[[k]])
    weights <- rep(shares[k, ] / count, each = count)
    check_usual_stresses(fit, k, stress, weights, label)
    outside_shares(
      stress, weights, tested_stresses(fit, ageing, k)[loss_variables(fit$design, k)], k
    )
  }))
  rates <- do.call(rbind, lapply(parts, `[[`, "rates"))
  notes <- check_rates(fit, rates, rep(label, length(parts)))
  sentences <- c(describe_losses(rowSums(shares)), describe_outside(outside, nrow(shares)))
  c(if (length(sentences) > 0) paste(sentences, collapse = " "), notes)
}

# Each loss's share when the typical cell has the `wear`, at the posterior means.
loss_shares <- function(schedule, fit, wear) {
  losses <- names(fit$hierarchy$losses)
  if (length(losses) == 1) {
    return(1)
  }
  cells <- mean_cell(fit, schedule, "start")
  drawn <- cells$drawn
  # In each further column, all losses but one stand still.
  roles <- fit$hierarchy$parameters
  alone <- vapply(losses, function(loss) {
    other <- roles$part %in% setdiff(losses, loss)
    (drawn[, 1] + 100 * (other & roles$role == "life")) * !(other & roles$role == "break_in")
  }, drawn[, 1])
  copies <- rep(1, 1 + length(losses))
  cells[c("drawn", "scales", "drifts")] <- list(
    cbind(drawn, alone), cells$scales[, copies], cells$drifts[copies]
  )
  executor <- new_executor(1)
  time <- min(wear_lives(cells, wear, executor)[[1]], last_spell_end)
  found <- pmax(
    degradation_values_cpp(cells, clocks_along(schedule, time), "path", executor)[1, -1], 1e-300
  )
  found / sum(found)
}

# The stresses of loss `k` cause their `weights` of the whole loss.
check_usual_stresses <- function(fit, k, stress, weights, label) {
  columns <- numeric_columns(stress, loss_variables(fit$design, k))
  rows <- unique(unlist(lapply(stress[columns], function(values) {
    sorted <- order(values)
    beyond <- function(rows) rows[cumsum(weights[rows]) > warned_share][1]
    stats::na.omit(c(beyond(sorted), beyond(rev(sorted))))
  })))
  if (length(rows) > 0) {
    stress <- take_rows(stress, rows)
    active <- matrix(seq_along(fit$units) == k, length(rows), length(fit$units), byrow = TRUE)
    once_each(
      check_conditions(
        fit, stress, stress_sites(fit, stress, active, "profile"), active, rep(label, length(rows))
      )
    )
  }
}

# A row for each stress and side on which the `weights` lie outside the `tested` range, with their
# `share`. A first row has the share that lies outside in any way.
outside_shares <- function(stress, weights, tested, loss) {
  columns <- rep(numeric_columns(tested, names(tested)), each = 2)
  side <- rep_len(c(-1, 1), length(columns))
  limit <- as.numeric(
    Map(function(column, side) side * max(side * tested[[column]]), columns, side)
  )
  beyond <- vapply(seq_along(columns), function(k) {
    side[[k]] * (as.numeric(stress[[columns[[k]]]]) - limit[[k]]) > 1e-3 *
      diff(range(tested[[columns[[k]]]])) + 1e-9
  }, logical(length(weights)))
  data.frame(
    loss, share = colSums(weights * cbind(rowSums(beyond) > 0, beyond)),
    text = c(
      NA, paste(columns, ifelse(side < 0, "below", "above"), format_number(limit), recycle0 = TRUE)
    )
  )
}

whole_percent <- function(share) paste(round(100 * share), "%")

describe_losses <- function(shares) {
  if (length(shares) > 1) {
    paste0(
      "Calendar ageing causes ", whole_percent(shares[[1]]), " of the loss, and cycling ",
      whole_percent(shares[[2]]), "."
    )
  }
}

describe_outside <- function(outside, losses) {
  total <- sum(outside$share[is.na(outside$text)])
  if (total == 0) {
    return(if (!all(is.na(outside$text))) "None of the loss comes from stresses outside the test.")
  }
  named <- outside[!is.na(outside$text) & outside$share >= 0.005, ]
  named <- utils::head(named[order(-named$share), ], 3)
  during <- if (losses > 1) c(" on the calendar", " in cycling")[named$loss]
  causes <- paste0(named$text, during, " (", whole_percent(named$share), ")", collapse = "; ")
  paste0(
    "Stresses outside the test cause ", whole_percent(total), " of the loss",
    if (nrow(named) > 0) paste0(": ", causes), "."
  )
}
