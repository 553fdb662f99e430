# What the likelihood needs to know of each reading's noise; see Noise in form.h.

most_sources <- 8

source_scales <- function(labels) paste0("sigma_white_", labels, recycle0 = TRUE)

# The priors of the scales of a design's sources of noise.
source_priors <- function(design, constants) {
  noise <- design[["noise"]]
  labels <- check_source_count(noise[["sources"]], noise$column)
  kind <- ifelse(labels %in% noise[["laboratory"]], "laboratory", "field")
  data.frame(
    scale = source_scales(labels), constants$source_noise[as.character(kind), , drop = FALSE],
    row.names = NULL
  )
}

check_source_count <- function(labels, column) {
  if (length(labels) > most_sources) {
    stop_cyclelife(
      "Column {some(column)} names {length(labels)} sources of noise beside the laboratory, and the
       limit is {most_sources}.",
      i = "Join those that are alike, or give each reading's standard error as a number."
    )
  }
  labels
}

# NULL if the design says nothing of noise. Otherwise the `noise` of each row, and the `shift` from
# a capped value to the end of the values that are rounded to it.
row_noises <- function(history, scale) {
  noise <- history$design[["noise"]]
  if (is.null(noise)) {
    return(NULL)
  }
  values <- history$data[[noise$column]]
  is_known <- !is.null(noise[["limit"]])
  sds <- if (is_known) replace(values, is.na(values), 0) else 0
  source <- if (is_known) 0 * sds else match(noise_labels(values), noise$sources, 0)
  is_field <- field_rows(history)
  step <- capped <- numeric(length(source))
  for (rows in split(which(is_field), source[is_field])) {
    readings <- check_reading_scale(history$response[rows], history$design, scale)
    step[rows] <- rounding_step(readings, scale)
    capped[rows] <- readings %in% reading_cap(readings[history$time[rows] > 0], scale)
  }
  slope <- 1 / if (scale$log) pmax(history$response, scale$reference / 2) else scale$unit
  variance <- signif((sds^2 + step^2 / 12) * slope^2, 9)
  list(
    noise = cbind(variance, source, share = 1, is_field, capped), shift = capped * step * slope / 2
  )
}

# A whole source in percent would otherwise pass as wild readings.
check_reading_scale <- function(readings, design, scale) {
  usual <- typical(readings)
  if (scale$size && abs(log(max(usual, 1e-300) / scale$reference)) > log(other_unit)) {
    stop_cyclelife(
      "The readings are near {format_number(usual, 3)}, but the laboratory's cells start near
       {format_number(scale$reference, 3)}.",
      i = "Give {.code {response_label(design)}} and its noise in the laboratory's unit."
    )
  }
  readings
}

# Whole percent, or the like in another unit. Finer rounding is too small to matter.
rounding_step <- function(readings, scale) {
  step <- 10^floor(log10(0.04 * scale$unit))
  is_rounded <- all(abs(readings / step - round(readings / step)) < 1e-6)
  if (is_rounded) step else 0
}

# The value at which a capacity's readings heap up, with hardly any above it; or NULL. That is 100 %
# for a relative capacity, and else any heap near the start.
reading_cap <- function(readings, scale) {
  if (!is_falling_size(scale)) {
    return(NULL)
  }
  whole <- Filter(function(x) abs(log(scale$reference / x)) < 0.1, c(1, 100))
  near <- readings[readings > 0.97 * scale$reference]
  heaps <- if (length(whole) > 0) whole else unique(near[data.table::rowid(near) == 3])
  heaps <- sort(heaps, decreasing = TRUE)
  Find(function(cap) sum(near == cap) > 5 * sum(near > cap), utils::head(heaps, 20))
}

# The observations of `rows` from the field are medians, which a wild or capped reading cannot move.
# `mean` has each row's observation.
with_noises <- function(observations, rows, mean) {
  count <- observations$count
  noise <- group_sums(rows$noise, mean) / count
  noise[, "source"] <- round(noise[, "source"])
  is_median <- noise[, "is_field"] > 0 & count > 1
  sorted <- rows$value[order(mean, rows$value)]
  middle <- cumsum(count) - (count - 1) / 2
  observations$value[is_median] <- (sorted[floor(middle)] + sorted[ceiling(middle)])[is_median] / 2
  noise[, "capped"] <- noise[, "capped"] > 0.5
  noise[, "share"] <- pmin(ifelse(is_median, pi / 2, 1) / count, 1)
  noise[, "variance"] <- noise[, "variance"] * noise[, "share"]
  observations$noise <- noise
  observations
}

in_field <- function(records) records$cells[["is_field"]] %||% logical(nrow(records$cells))

# The laboratory's cells alone decide the model's form, and show its sudden failures.
laboratory_records <- function(records) {
  if (any(in_field(records))) take_records(records, which(!in_field(records))) else records
}

describe_noise <- function(fit) {
  noise <- fit$records$observations[["noise"]]
  if (!any(noise[, "is_field"] > 0)) {
    return(NULL)
  }
  labels <- setdiff(fit$design$noise[["sources"]], fit$design$noise[["laboratory"]])
  sds <- vapply(coef(fit)[source_scales(labels)], describe_change, "", scale = fit$scale)
  capped <- sum(noise[, "capped"])
  paste0(
    "From the field: ", counted(sum(noise[, "is_field"]), "reading"),
    if (capped > 0) paste0(", of which ", capped, " at a cap"),
    if (length(labels) > 0) {
      paste0(", with a noise of ", toString(paste0(sds, " (", labels, ")")))
    }, "."
  )
}
