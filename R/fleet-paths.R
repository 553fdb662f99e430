# Cells' histories as paths of their margin to the threshold, which is 1 at the usual start and 0 at
# failure. So neither the response's unit nor its direction matters from here on.
#
# A fleet's `scale` has the `origin` of ages on the clock, the `threshold`, the `span` from it to
# the usual start, the `length` of a usual record and its usual `step`, whether the rows are
# `checkups` and the response a `size`, the `least` change of margin that may be a spike, the usual
# `noise`, and the `lowest` margin that it saw.

# The usable rows of a history, with each cell's `lives` to the threshold.
usable_rows <- function(history, threshold, direction = falls) {
  check_no_repeats(history, history$every_cycle[history$unit])
  history <- drop_unmeasured(history)
  courses <- cell_courses(history)
  screened <- screen_history(history, courses = courses, direction = direction)
  lives <- screened_lives(screened, threshold, direction)
  # Spikes among every cycle are held back later, without a look ahead.
  odd_checkup <- screened$flag %in% "spike" & !screened$every_cycle[screened$unit]
  rows <- set_aside(screened, screened$flag %in% faulty_flags | odd_checkup)
  rows[c("lives", "courses")] <- list(lives, courses)
  rows
}

fleet_scale <- function(rows, threshold) {
  checkups <- mean(rows$every_cycle) < 0.5
  origin <- if (checkups) 0 else min(rows$time) - 1
  start <- typical(rows$courses$start)
  span <- start - threshold
  list(
    origin = origin, threshold = threshold, span = span, checkups = checkups,
    length = typical(last_times(rows)) - origin,
    step = stats::median(diff(rows$time)[diff(rows$unit) == 0]),
    size = is_size(rows$courses),
    least = 0.004 * if (is_size(rows$courses)) abs(start / span) else 5,
    lowest = stats::quantile((rows$response - threshold) / span, 0.001, names = FALSE)
  )
}

fleet_direction <- function(scale) -sign(scale$span)

margin_response <- function(scale, margin) scale$threshold + scale$span * margin

# | `units`             | the cells that have rows, as numbers of the history                  |
# | `first`, `last`     | each one's first and last age                                        |
# | `life`, `failed`    | its age at failure, or else its last                                 |
# | `ends`              | its last row in the parts below                                      |
# | `age`, `raw`        | each measurement's age and margin                                    |
# | `clean`, `peak`     | the margin without spikes, and the greatest of those so far          |
# | `covariates`        | a matrix, in which the latest value stands in for a missing one      |
fleet_paths <- function(rows, scale, arg = "data") {
  x <- matrix(0, length(rows$unit), 0)
  if (length(rows$design$variables) > 0) x <- feature_matrix(rows$design, rows$data, arg)
  units <- unique(rows$unit)
  margin <- (rows$response - scale$threshold) / scale$span
  paths <- margin_paths(match(rows$unit, units), rows$time - scale$origin, margin, x, scale)
  c(
    paths,
    list(
      units = units, life = rows$lives$life[units] - scale$origin, failed = rows$lives$failed[units]
    )
  )
}

margin_paths <- function(cell, age, raw, covariates, scale) {
  cells <- split(seq_along(cell), cell)
  by_cell <- function(values, f) unlist(lapply(cells, function(i) f(values[i])), use.names = FALSE)
  # Between check-ups a cell may move by any amount.
  clean <- if (scale$checkups) raw else by_cell(seq_along(raw), function(rows) {
    steady_values(raw[rows], scale$least * recent_gaps(age[rows]))
  })
  for (k in seq_len(ncol(covariates))) {
    covariates[, k] <- by_cell(covariates[, k], function(x) steady_covariate(x, scale$checkups))
  }
  ends <- cumsum(unname(lengths(cells)))
  list(
    first = age[ends - lengths(cells) + 1], last = age[ends], ends = ends, age = age, raw = raw,
    clean = clean, peak = by_cell(clean, cummax), covariates = unname(covariates)
  )
}

# A lasting step is the majority of these after two more cycles.
recent_cycles <- 5

# A cell fades through a gap too, and the median of the recent cycles lags behind that for two rows.
recent_gaps <- function(age) {
  gaps <- c(1, diff(age))
  pmax(gaps, c(1, utils::head(gaps, -1)), 1)
}

# Replaces each spike by the recent trend.
steady_values <- function(x, least) {
  found <- find_past_spikes(x, recent_cycles, least, steps = 10)
  ifelse(found$spike, found$level + c(0, diff(found$level)), x)
}

steady_covariate <- function(x, checkups) {
  known <- !is.na(x)
  values <- if (checkups) x[known] else trailing_median(x[known], recent_cycles)
  values[pmax(cumsum(known), 1)]
}

path_cells <- function(paths) rep(seq_along(paths$ends), diff(c(0, paths$ends)))

first_path_rows <- function(paths) c(0, utils::head(paths$ends, -1)) + 1

# The row of each `cell`'s latest measurement by an `age`, or else of its first.
latest_rows <- function(paths, cell, age) {
  reach <- 2 * diff(range(paths$age)) + 1e-300
  key <- function(cell, age) cell + (age - min(paths$age)) / reach
  findInterval(
    key(cell, pmin(pmax(age, paths$first[cell]), paths$last[cell])),
    key(path_cells(paths), paths$age)
  )
}

nearest_rows <- function(paths, cell, age) {
  before <- latest_rows(paths, cell, age)
  after <- pmin(before + 1, paths$ends[cell])
  ifelse(paths$age[after] - age < age - paths$age[before], after, before)
}

is_working <- function(paths, cell, age) !paths$failed[cell] | paths$life[cell] > age

# A case for each of the `cells` that worked at about each of the `landmarks`, with the `age` of its
# nearest measurement.
landmark_cases <- function(paths, scale, landmarks, cells = seq_along(paths$ends), working = TRUE) {
  cases <- data.frame(cell = cells, landmark = rep(landmarks, each = length(cells)))
  slack <- scale$step / 2
  covered <- cases$landmark > paths$first[cases$cell] - slack &
    cases$landmark < paths$last[cases$cell] + slack
  cases <- take_rows(cases, covered)
  cases$age <- paths$age[nearest_rows(paths, cases$cell, cases$landmark)]
  take_rows(cases, !working | is_working(paths, cases$cell, cases$age))
}

# The cells that lack a covariate in all their rows.
uncovered_cells <- function(paths) rowSums(is.na(paths$covariates[paths$ends, , drop = FALSE])) > 0

with_known_lives <- function(paths, names, origin, lives, design) {
  if (is.null(lives)) {
    return(paths)
  }
  lives <- check_lives(lives, design)
  lives <- take_rows(lives, lives$failed)
  row <- match(exact_labels(names), lives$cell)
  if (all(is.na(row))) stop_cyclelife("{.arg lives} names none of the cells.")
  paths$life[!is.na(row)] <- lives$life[row[!is.na(row)]] - origin
  paths$failed[!is.na(row)] <- TRUE
  paths
}

# Puts the fleet's typical course before the `late` paths, at the level at which each begins.
with_typical_start <- function(fleet, paths, late) {
  if (!any(late)) {
    return(paths)
  }
  seen <- landmark_cases(fleet$paths, fleet$scale, fleet$landmarks, working = FALSE)
  margins <- fleet$paths$clean[latest_rows(fleet$paths, seen$cell, seen$age)]
  ages <- sort(unique(seen$landmark))
  course <- cummin(as.vector(tapply(margins, match(seen$landmark, ages), stats::median)))
  added <- expand.grid(place = seq_along(ages), cell = which(late))
  added <- take_rows(added, ages[added$place] < paths$first[added$cell])
  first <- first_path_rows(paths)[added$cell]
  margin <- paths$clean[first] + course[added$place] - interpolate(ages, course, paths$age[first])
  cell <- c(added$cell, path_cells(paths))
  rows <- order(cell)
  paths$age <- c(ages[added$place], paths$age)[rows]
  paths[c("raw", "clean")] <- lapply(paths[c("raw", "clean")], function(x) c(margin, x)[rows])
  paths$peak <- stats::ave(paths$clean, cell[rows], FUN = cummax)
  paths$covariates <- paths$covariates[c(first, seq_len(max(paths$ends)))[rows], , drop = FALSE]
  paths$ends <- cumsum(tabulate(cell))
  replace(paths, "first", list(paths$age[first_path_rows(paths)]))
}
