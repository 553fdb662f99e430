#' Find and remove irregular cycles
#'
#' `check_cycles()` lists the rows that are not ordinary ageing cycles, and the gaps.
#' `clean_cycles()` removes those rows.
#'
#' | Flag | Rule |
#' |---|---|
#' | `zero` | the capacity is zero, negative or infinite |
#' | `repeated` | the cycle has another row, which is nearer to its neighbours |
#' | `merged` | over 1.3 times the running median, as when two cycles count as one |
#' | `incomplete` | the column `complete` is `FALSE` |
#' | `check-up` | `min_current_a` is a fifth off the usual; or, without it, a run of high spikes |
#' | `spike` | far from the running median of 15, for that cell's own scatter |
#' | `missing` | the capacity is `NA`, or cycles are absent from here on |
#'
#' Cycle numbers stay as they are, so the models see the removed rows as missing cycles.
#'
#' @param data A data frame with a row for each cell and cycle, and `capacity_ah`.
#' @param remove A character vector of flags, or `NULL` for all.
#' @param object A result of `check_cycles()`.
#' @param ... Must be empty.
#' @inheritParams atrp
#' @return
#' * `check_cycles()`: a data frame of the `row` in `data` (`NA` for a gap), `cell`, `cycle`,
#'   `capacity_ah`, `flag` and `reason`. `autoplot()` draws the twelve cells with the most flags.
#' * `clean_cycles()`: the other rows. Its attribute `removed` has those that went, with their
#'   `flag` and `reason`.
#' @examples
#' cells <- simulated_test
#' cells$capacity_ah[c(40, 90)] <- c(0, 4)
#' check_cycles(cells)
#' attr(clean_cycles(cells), "removed")
#' @export
check_cycles <- function(data, unit = "cell", cycle = "cycle") {
  data <- check_table(data)
  data$capacity_ah <- data[["capacity_ah"]] %||% data[["discharge_capacity_ah"]]
  table <- cycle_table(capacity_ah ~ 1, data, unit, cycle, allow_repeats = TRUE)
  row <- order(match(data[[unit]], table$names), data[[cycle]], data$capacity_ah, method = "radix")
  rows <- data.frame(
    row, cell = table$names[table$unit], cycle = table$cycle, capacity_ah = table$response
  )
  rows <- cbind(rows, flag_cycles(table, take_rows(data, row)))
  skipped <- c(diff(table$cycle) - 1, 0) * duplicated(table$unit, fromLast = TRUE)
  gaps <- take_rows(rows, skipped > 0)
  gaps[c("row", "cycle", "capacity_ah", "flag", "reason")] <- list(
    gaps$row * NA, gaps$cycle + 1, gaps$cycle * NA, rep("missing", nrow(gaps)),
    vapply(skipped[skipped > 0], function(count) paste(counted(count, "cycle"), "absent"), "")
  )
  found <- rbind(take_rows(rows, !is.na(rows$flag)), gaps)
  new_table(
    take_rows(found, order(match(found$cell, table$names), found$cycle)), "cyclelife_flags",
    cycles = rows[c("cell", "cycle", "capacity_ah")]
  )
}

cycle_flags <- c("zero", "repeated", "merged", "incomplete", "check-up", "spike", "missing")

flag_cycles <- function(table, data) {
  flag <- screen_cycles(table$unit, table$cycle, table$response)
  flag[is.na(table$response)] <- "missing"
  usable <- flag %in% c(NA, "spike", "merged")
  running <- function(x, f) {
    replace(x * NA, usable, stats::ave(x[usable], table$unit[usable], FUN = f))
  }
  ratio <- table$response / running(table$response, running_level)
  flag[flag %in% "spike" & ratio > 1.3] <- "merged"
  if ("min_current_a" %in% names(data)) {
    current <- check_numeric_column(data, "min_current_a")
    usual <- running(current, function(x) {
      x <- data.table::nafill(data.table::nafill(x, "locf"), "nocb", nan = NA)
      if (anyNA(x)) x else stats::runmed(x, min(51, length(x) - 1 + length(x) %% 2), "constant")
    })
    checkup <- abs(current / usual - 1) > 0.2
  } else {
    high <- flag %in% "spike" & ratio > 1
    checkup <- high & (c(high[-1], FALSE) | c(FALSE, high[-length(high)]))
  }
  flag[which(flag %in% c(NA, "spike") & checkup)] <- "check-up"
  cut_short <- (data[["complete"]] %||% TRUE) %in% FALSE
  flag[flag %in% c(NA, "spike", "check-up") & cut_short] <- "incomplete"
  reasons <- c(
    zero = "no capacity", repeated = "another row has this cycle", missing = "the capacity is NA",
    incomplete = "the discharge is cut short", merged = "%.2f times its neighbours' capacity",
    `check-up` = "another load, and %.3f times its neighbours' capacity",
    spike = "%.3f times its neighbours' capacity"
  )
  reason <- unname(reasons[flag])
  filled <- which(grepl("%", reason, fixed = TRUE))
  reason[filled] <- sprintf(reason[filled], ratio[filled])
  data.frame(flag, reason)
}

#' @rdname check_cycles
#' @export
clean_cycles <- function(data, remove = NULL, unit = "cell", cycle = "cycle") {
  remove <- remove %||% cycle_flags
  check_that(all(remove %in% cycle_flags), remove, paste("among", some(cycle_flags, 7)), "remove")
  flags <- check_cycles(data, unit, cycle)
  flags <- take_rows(flags, flags$flag %in% remove & !is.na(flags$row))
  data <- as.data.frame(data)
  if (nrow(flags) > 0) {
    counts <- table(flags$flag)
    inform_cyclelife(
      "{counted(nrow(flags), 'row')} of {nrow(data)} removed: {paste(counts, names(counts))}."
    )
  }
  structure(
    take_rows(data, !seq_len(nrow(data)) %in% flags$row),
    removed = cbind(take_rows(data, flags$row), flags[c("flag", "reason")])
  )
}

#' @rdname check_cycles
#' @export
autoplot.cyclelife_flags <- function(object, ...) {
  check_no_dots(...)
  cycles <- kept_attribute(object, "cycles", "check_cycles")
  counts <- table(factor(object$cell, unique(cycles$cell)))
  shown <- names(utils::head(sort(counts, decreasing = TRUE), 12))
  flags <- as.data.frame(object)[object$cell %in% shown, ]
  flags$capacity_ah[is.na(flags$capacity_ah)] <- -Inf
  new_plot(cycles[cycles$cell %in% shown, ], .data$cycle, .data$capacity_ah) +
    ggplot2::geom_point(colour = "grey75", size = 0.3, na.rm = TRUE) +
    ggplot2::geom_point(ggplot2::aes(colour = .data$flag, shape = .data$flag), flags, size = 1.2) +
    series_scales(7)[-2] +
    ggplot2::facet_wrap(~ .data$cell, scales = "free") +
    ggplot2::labs(
      x = "Cycle", y = "Capacity (Ah)", colour = NULL, shape = NULL, title = "Irregular cycles"
    )
}
