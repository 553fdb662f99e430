# Whether sudden failures decide an answer. A few rows of a few cells then carry it.

# They do if they shorten a life to under this share, or raise the cumulative hazard by this factor.
# A share of failures that differs by less than `least` does not differ.
decisive <- c(life = 0.8, hazard = 1.5, least = 0.001)

# Both have draws of a life. The lower limit counts as well as the median.
shortens_life <- function(lives, by_wear) {
  summary <- function(x) stats::quantile(x, c(0.05, 0.5), names = FALSE, type = 1, na.rm = TRUE)
  isTRUE(any(summary(lives) < decisive[["life"]] * summary(by_wear)))
}

# Both have draws of the share that has failed.
raises_risk <- function(failed, by_wear) {
  shares <- c(mean(failed), mean(by_wear))
  hazards <- -log1p(-pmin(shares, 1))
  isTRUE(-diff(shares) > decisive[["least"]] && hazards[[1]] > decisive[["hazard"]] * hazards[[2]])
}

# For the B-lives `p` and the shares failed at the `times`. A few of the draws and times will do.
check_sudden_population <- function(fit, schedules, labels, limit, p, times, settings) {
  if (is.null(fit[["sudden"]]) || length(schedules) == 0) {
    return(invisible())
  }
  columns <- even_rows(seq_len(ncol(fit$draws$shared)), 200)
  fit$draws <- take_draws(fit$draws, columns)
  fit$sudden$draws <- fit$sudden$draws[, columns, drop = FALSE]
  times <- unique(times[!is.na(times)])
  times <- times[even_rows(times, 10)]
  decided <- vapply(schedules, function(schedule) {
    draw <- function(fit) draw_populations(fit, list(schedule), limit, settings)(1, p, times)
    both <- draw(fit)
    by_wear <- draw(replace(fit, "sudden", list(NULL)))
    differs <- function(test, part) {
      vapply(seq_len(ncol(both[[part]])), \(k) test(both[[part]][, k], by_wear[[part]][, k]), NA)
    }
    any(differs(shortens_life, "lives"), differs(raises_risk, "failed"))
  }, NA)
  warn_sudden_decides(fit, labels[decided])
}

warn_sudden_decides <- function(fit, labels) {
  if (length(labels) > 0) {
    cells <- exact_labels(fit$cells[failed_suddenly(fit$records)])
    warn_caveat(
      "Sudden failures decide the answer for {some_labels(labels)}: by wear alone, cells would last
       much longer.",
      x = "Cell {some(cells, 10)} failed suddenly.",
      i = "Check those records. If the drops are faults of measurement, fit with
           {.code sudden = FALSE}.",
      class = "cyclelife_sudden"
    )
  }
}
