# A review in words.

#' @export
print.cyclelife_review <- function(x, ...) {
  about <- attr(x, "about")
  life <- function(life) shown_life(about, life)
  bounds <- x$bounds
  say(
    "The lower bound on ", b_name(about$p), ", with ", format_percent(about$level), " confidence:"
  )
  say_item(utils::head(paste0(
    at_condition_labels(about$labels), ": from ", life(bounds$previous_bound), " to ",
    life(bounds$bound), " ",
    clock_unit(about$design), " (", describe_margin(bounds$bound, bounds$previous_bound),
    ifelse(bounds$beyond_noise %in% FALSE & bounds$change != 0, ", within Monte Carlo error", ""),
    "); the estimate went from ", life(bounds$previous_estimate), " to ", life(bounds$estimate), "."
  ), 12))
  forecast <- paste0("the last fit's ", format_percent(about$level), " forecasts")
  if (nrow(x$counts) > 0) {
    show_table(x$counts, paste0("The count of new failures, beside ", forecast, ":"))
  }
  if (nrow(x$failures) > 0) {
    show_table(
      x$failures, paste0(counted(nrow(x$failures), "new failure"), ", beside ", forecast, ":")
    )
  } else if (nrow(x$counts) == 0) {
    cat("\n")
    say("No cell has failed since the last fit.")
  }
  print_outside(x$readings, forecast, about$level)
  for (change in unique(x$cells$change)) {
    cells <- unique(x$cells$cell[x$cells$change == change])
    say(counted(length(cells), "cell"), " ", change, ": ", some(cells), ".")
  }
  invisible(x)
}

at_condition_labels <- function(labels) {
  vapply(labels, function(x) if (x %in% "all cells") "For all units" else at_condition(x), "")
}

print_outside <- function(readings, forecast, level) {
  if (nrow(readings) == 0) {
    return(invisible())
  }
  outside <- readings[!readings$outcome %in% "inside", ]
  text <- paste0(
    "Of ", counted(nrow(readings), "latest reading"), ", ", nrow(outside), " outside ", forecast,
    ", where about ", format_number(nrow(readings) * (1 - level), 2), " would be by chance"
  )
  if (nrow(outside) > 0) {
    return(show_table(outside[order(outside$outcome != "worse"), ], paste0(text, ":")))
  }
  cat("\n")
  say(text, ".")
}
