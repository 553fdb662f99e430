# The noise of readings, by source. A design's `noise` has its `column`. Numbers there are known
# standard deviations, and a cell whose readings are noisier than the `limit` is in the field.
# Labels are from the field unless they are among the `laboratory`'s, and those that are `sources`
# have a scale of their own. Without any laboratory cell, the field's stand `alone` in their place.

# Noise is the field's beyond this multiple of the least, which counts as at least the `floor`. If
# no source is that much noisier, all are the field's beyond the share `coarse` of the response.
field_noise <- c(multiple = 2, floor = 0.001, coarse = 0.005)

new_noise <- function(history, column) {
  size <- max(abs(typical(history$response)), diff(range(history$response, finite = TRUE)))
  values <- history$data[[column]]
  sds <- if (is.numeric(values)) cell_noises(history, values) else label_noises(history, values)
  least <- min(sds, Inf, na.rm = TRUE)
  limit <- field_noise[["multiple"]] * max(least, field_noise[["floor"]] * size)
  if (!any(sds > limit, na.rm = TRUE) && least > field_noise[["coarse"]] * size) limit <- 0
  noise <- if (is.numeric(values)) {
    list(column = column, limit = limit)
  } else {
    labels <- names(sds)[nzchar(names(sds))]
    laboratory <- intersect(names(sds)[which(sds <= limit)], labels)
    reference <- if (length(labels) == length(sds)) laboratory[which.min(sds[laboratory])]
    list(column = column, laboratory = laboratory, sources = setdiff(labels, reference))
  }
  history$design$noise <- noise
  c(noise, alone = all(field_cells(history)))
}

check_noise_column <- function(data, column, arg = "data") {
  check_columns(data, column, arg, "It holds each reading's standard error, or names its source.")
  values <- check_no_stray_text(check_vector_columns(data, column), column)[[column]]
  row <- if (is.numeric(values)) which(values < 0 | is.infinite(values))[1] else NA
  if (!is.na(row)) {
    stop_cyclelife(
      "Column {some(column)} holds standard errors, but row {row} has {values[[row]]}.",
      i = "Give numbers from 0 up, on the scale of the response, or NA for the laboratory's own."
    )
  }
  column
}

noise_labels <- function(values) replace(exact_labels(values), is.na(values), "")

# A first row may be the factory's, so it does not count.
cell_noises <- function(history, sds) {
  counted <- history$time > 0 | last_times(history)[history$unit] == 0
  sums <- group_sums(
    cbind(replace(sds, is.na(sds), 0) * counted, counted), history$unit, length(history$names)
  )
  sums[, 1] / pmax(sums[, 2], 1)
}

# By label. Rows without one are the laboratory's, and so is a label that says so.
label_noises <- function(history, values) {
  labels <- noise_labels(values)
  sds <- vapply(sorted_names(labels), \(x) white_noise(keep_rows(history, labels == x)), 0)
  replace(sds, is.na(sds) & grepl("^$|^lab", names(sds), ignore.case = TRUE), 0)
}

# The sd of the readings about the line through their neighbours, in the root of time, and their
# `count`. It is NA if they are too few.
white_noise <- function(history) {
  history <- keep_rows(history, is.finite(history$response))
  rows <- which(data.table::rowid(history$unit) > 2)
  root <- sqrt(history$time)
  weight <- (root[rows - 1] - root[rows - 2]) / (root[rows] - root[rows - 2])
  line <- weight * history$response[rows] + (1 - weight) * history$response[rows - 2]
  off <- abs(history$response[rows - 1] - line) / sqrt(1 + weight^2 + (1 - weight)^2)
  off <- off[is.finite(off)]
  # Rounded readings are often equal, so the median would be too low.
  sd <- if (length(off) >= 5) stats::quantile(off, 0.75, names = FALSE) / stats::qnorm(0.875)
  structure(sd %||% NA_real_, count = length(off))
}

field_rows <- function(history) {
  noise <- history$design[["noise"]]
  if (is.null(noise)) {
    return(logical(length(history$unit)))
  }
  values <- history$data[[noise$column]]
  if (is.null(noise[["limit"]])) {
    return(!noise_labels(values) %in% c("", noise$laboratory))
  }
  (values > 0 & cell_noises(history, values)[history$unit] > noise$limit) %in% TRUE
}

field_cells <- function(history) {
  is_field <- tabulate(history$unit[field_rows(history)], length(history$names)) > 0
  is_field & !isTRUE(history$design[["noise"]][["alone"]])
}

laboratory_history <- function(history) renumbered_cells(history, !field_cells(history))
