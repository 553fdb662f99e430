# Tells the abrupt drops in the cells' records from wear and from noise. A drop is a move towards
# failure on the working scale, whichever way the response goes. It is one of:
# * a "failure": the cell was left with little, or was taken out of the test;
# * an "offset": the cell works on as before, as after a remount;
# * "unconfirmed": a smaller one in the last check-up, which counts as wear;
# * "cut short": too few cycles follow it to tell it from a discharge that was stopped.

# A drop is at least this large, and this many standard deviations of the change between two rows.
least_drop <- 0.1
drop_to_noise <- 6

# A failure is this many times as fast as the cell's earlier wear. Half of that will do where there
# is a second measure of the wear: the cell's later rows, or other cells over the same interval.
abrupt_rate <- 10

# Where most steep losses are knees, the steepest knees pass that mark too, so it is raised.
knee_allowance <- 3

# One drop to this share of a size, or one rise to this multiple, is past any usual end of life.
fatal_ratios <- c(falls = 0.75, rises = 2)

# A cell is dead with this share of its capacity.
dead_share <- 0.05

# A cycler that is stopped may leave a part of a discharge and an empty cycle, but no more.
confirming_cycles <- 3

# A cell that is taken out within this many rows of a drop has not worked on.
brief_rows <- c(every_cycle = 20, checkups = 2)

# The screened history, in which the zeros that end a record are flagged only if they are no death.
with_deaths <- function(history, course, sudden) {
  if (!is_falling_size(course)) {
    return(history)
  }
  final <- final_zeros(history, history$response <= dead_share * course$start)
  count <- tabulate(history$unit[final], length(history$names))
  has_worked <- count < tabulate(history$unit, length(history$names))
  died <- !isFALSE(sudden) & (!history$every_cycle | has_worked & count >= confirming_cycles)
  zeros <- final[history$response[final] <= 0]
  history$flag[zeros] <- ifelse(died[history$unit[zeros]], NA, "zero")
  history
}

# A table of the drops among `rows`: the first `row` after each, its `kind`, and the `size` of an
# offset. `sudden` is the argument of degradation_model().
find_drops <- function(rows, scale, sudden) {
  rows <- with_intervals(rows, scale)
  found <- data.frame(row = integer(), kind = character(), size = numeric())
  # A cell that has worn out cannot fail suddenly, but a zero is no value of wear.
  suspects <- which(rows$jump > least_drop & (!rows$worn_out | rows$response == 0))
  if (length(suspects) == 0) {
    return(found)
  }
  rows$roughness <- roughness(rows)
  usual_noise <- jump_noise(rows$roughness)
  own_rows <- split(seq_along(rows$cell), factor(rows$cell, seq_len(max(rows$cell))))
  drops <- do.call(rbind, lapply(suspects, function(row) {
    own <- own_rows[[rows$cell[[row]]]]
    describe_drop(rows, own, row - own[[1]] + 1, usual_noise)
  }))
  if (is.null(drops)) {
    return(found)
  }
  drops <- as.data.frame(drops)
  drops$kind <- drop_kinds(drops, rows, scale, sudden)
  drops <- drops[!is.na(drops$kind), ]
  last <- first_drops(drops, rows, ending_drops, max(rows$cell))[rows$cell[drops$row]]
  drops[is.na(last) | drops$row <= last, names(found)]
}

# A cell's record of wear ends before such a drop.
ending_drops <- c("failure", "cut short")

# For each of the `cells`, the row of its first drop of these `kinds`, or NA.
first_drops <- function(drops, rows, kinds, cells) {
  found <- as.integer(drops$row[drops$kind %in% kinds])
  found[match(seq_len(cells), rows$cell[found])]
}

# Adds the interval that ends at each row: its `jump` in value, the clocks' `gap`, the level that it
# comes `from`, which is 0 for a cell's first interval, whether the cell had `worn_out` before it,
# and whether it leaves the cell `dead`.
with_intervals <- function(rows, scale) {
  place <- data.table::rowid(rows$cell)
  free <- scale$start == "free"
  capacity <- is_falling_size(scale)
  is_zero <- capacity & rows$response <= 0
  before <- previous_in_cell(cbind(rows$value), rows$cell)[, 1]
  rows$jump <- replace(rows$value - before, free & place == 1 & !is_zero, NA)
  rows$gap <- rows$time - previous_in_cell(rows$time, rows$cell)
  rows$from <- previous_in_cell(cbind(rows$level), rows$cell)[, 1] * (place > 1 + free)
  start <- if (free) rows$response[match(rows$cell, rows$cell)] else scale$reference
  rows$worn_out <- capacity & place > 1 & from_working(scale, before) < start * exp(-collapse_wear)
  rows$dead <- capacity & rows$response <= dead_share * start
  rows
}

is_falling_size <- function(scale) scale$size && scale$direction == falls

# How far the row before each lies from the line through its neighbours, at one stress. What is left
# of a collapsed capacity has a noise of its own.
roughness <- function(rows) {
  gap <- rows$gap[, 1]
  earlier <- data.table::shift(gap)
  off_line <- (data.table::shift(rows$jump) * gap - rows$jump * earlier) / (gap + earlier)
  replace(abs(off_line), data.table::rowid(rows$step) < 3 | rows$worn_out, NA)
}

# The sd of the change between two rows, if their errors are white. A few rows cannot show it.
jump_noise <- function(roughness) {
  roughness <- roughness[is.finite(roughness)]
  if (length(roughness) < 4) 0 else stats::mad(roughness, center = 0) * sqrt(2 / 1.5)
}

# The jump to row `k` of a cell's `own` rows, or NULL if it is noise or does not last. It has its
# `depth` once it has settled, and the count of rows `left` from there on. The wear that the cell's
# rates would have made in that interval is `so_far`, `just_before` and `afterwards`.
describe_drop <- function(rows, own, k, usual_noise) {
  row <- own[[k]]
  jump <- rows$jump[[row]]
  value <- rows$value[own]
  before <- if (k > 1) value[[k - 1]] else 0
  noise <- max(usual_noise, jump_noise(rows$roughness[own[seq_len(k - 1)]]))
  later <- value[k:length(value)]
  lasts <- min(later) > max(before, utils::tail(value[seq_len(k - 1)], 3)) +
    min(jump / 2, collapse_wear)
  if (!lasts || !(jump > drop_to_noise * noise || rows$dead[[row]])) {
    return(NULL)
  }
  expected <- function(intervals, allowed = 0) {
    expected_wear(rows, own[intervals[!is.na(rows$jump[own[intervals]])]], row, allowed)
  }
  every_cycle <- rows$every_cycle[[row]]
  near <- if (every_cycle) 2 * lasting_cycles - 1 else 1
  depth <- stats::median(utils::head(later, near)) -
    if (k > 1) stats::median(utils::tail(value[seq_len(k - 1)], near)) else 0
  so_far <- expected(seq_len(k - 1))
  afterwards <- expected(k + seq_len(min(max(near, 3), length(later) - 1)))
  c(
    row = row, jump = jump, left = length(later), rows = length(own), depth = depth,
    size = depth - near * (so_far + afterwards) / 2, so_far = so_far, afterwards = afterwards,
    # One cycle is too short to show that a knee has begun.
    just_before = if (every_cycle) 0 else expected(k - 1, allowed = 2 * noise),
    last_time = rows$time[[own[[length(own)]], 1]]
  )
}

# The wear in the interval that ends at `row`, at the mean rate over other `intervals`, less what is
# `allowed` for noise. It is the greatest by any clock, as a cell may have been used harder.
expected_wear <- function(rows, intervals, row, allowed) {
  if (length(intervals) == 0) {
    return(NA_real_)
  }
  spans <- colSums(rows$gap[intervals, , drop = FALSE])
  shares <- rows$gap[row, spans > 0] / spans[spans > 0]
  max(sum(rows$jump[intervals]) - allowed, 0) * max(shares, 0)
}

# NA for a drop that is wear.
drop_kinds <- function(drops, rows, scale, sudden) {
  at <- take_rows(rows, drops$row)
  # A cell's own record says nothing of its first interval at a stress.
  opening <- at$from != at$level
  earlier <- pmax(drops$so_far, drops$just_before, na.rm = TRUE)
  ends <- is_taken_out(drops, at, rows) | drops$depth > fatal_drop(scale)

  exceeds <- function(wear, rate) (drops$jump > rate * wear) %in% TRUE
  settles <- function(rate) exceeds(pmax(earlier, drops$afterwards), rate / 2)
  steep <- !opening & !at$dead & exceeds(drops$so_far, 2)
  sharp <- exceeds(earlier, abrupt_rate) | settles(abrupt_rate)
  has_knees <- length(unique(at$cell[steep & !sharp])) > length(unique(at$cell[steep & sharp]))
  rate <- abrupt_rate * if (has_knees) knee_allowance else 1
  abrupt <- at$dead | !opening & exceeds(earlier, rate)
  compared <- which(opening & !at$dead & (ends | drops$left == 1))
  abrupt[compared] <- exceeds_peers(rows, drops$row[compared], drops$row[ends], scale)

  confirmed <- !at$every_cycle | drops$left >= confirming_cycles
  offset <- !opening & !ends & confirmed & settles(rate) & at$usable
  fails <- confirmed & (abrupt & (ends | isTRUE(sudden)) | offset & isTRUE(sudden))
  kind <- rep(NA_character_, nrow(drops))
  kind[abrupt & drops$left == 1] <- "unconfirmed"
  kind[abrupt & !(at$usable & confirmed)] <- "cut short"
  kind[offset] <- "offset"
  kind[fails] <- if (isFALSE(sudden)) NA else "failure"
  kind
}

# Whether the record ends soon after each drop, while the test goes on. One last row is weak
# evidence, so cells at the same stress must have gone on. A fall that goes on is a knee.
is_taken_out <- function(drops, at, rows) {
  brief <- drops$left <= pmax(unname(brief_rows)[2 - at$every_cycle], drops$rows / 20)
  level_ends <- tapply(rows$time[, 1], rows$level, max)[as.character(at$level)]
  test_end <- ifelse(drops$left == 1, level_ends, max(rows$time[, 1]))
  falls_on <- !at$every_cycle & (drops$afterwards * abrupt_rate / 2 > drops$jump) %in% TRUE
  brief & !falls_on & drops$last_time + at$gap[, 1] / 2 < test_end
}

# A response that is no size has no natural scale, so its drop must be most of its greatest change.
fatal_drop <- function(scale) {
  if (!scale$size) {
    return(0.75 * usual_change)
  }
  to_working(scale, scale$reference * fatal_ratios[[if (scale$direction == falls) 1 else 2]])
}

# Whether the jump to each of the `compared` rows is far beyond those of the cells that made the
# same change of stress, or began at the same level, and went on. The `ending` rows are no such
# peers. Without any, only a capacity's collapse from its start counts: a first loss can be large,
# and a stress can change the reading itself.
exceeds_peers <- function(rows, compared, ending, scale) {
  goes_on <- duplicated(rows$cell, fromLast = TRUE) & is.finite(rows$jump)
  openings <- setdiff(which(goes_on & rows$from != rows$level), ending)
  vapply(compared, function(row) {
    alike <- rows$from[openings] == rows$from[[row]] & rows$level[openings] == rows$level[[row]]
    peers <- openings[alike]
    if (length(peers) == 0) {
      return(rows$from[[row]] == 0 && is_falling_size(scale) && rows$jump[[row]] > collapse_wear)
    }
    longer <- pmax(rows$gap[[row, 1]] / rows$gap[peers, 1], 1)
    rows$jump[[row]] > abrupt_rate / 2 * stats::median(rows$jump[peers] * longer)
  }, NA)
}

# The values of `rows`, less the offsets up to each.
without_offsets <- function(rows, drops) {
  offsets <- drops[drops$kind == "offset", ]
  if (nrow(offsets) == 0) {
    return(rows$value)
  }
  sizes <- replace(numeric(length(rows$cell)), offsets$row, offsets$size)
  unit_free(rows$value - stats::ave(sizes, rows$cell, FUN = cumsum))
}

# Names the cells that stepped to the history's rows `found`, and shows the first such step.
warn_steps <- function(history, found, fault, ..., from = pmax(found - 1, 1)) {
  if (length(found) > 0) {
    first <- found[[1]]
    warn_cyclelife(
      "Cell {cell_of(history, found)} {fault}:
       {if (length(found) > 1) paste(cell_of(history, first), 'reads') else 'it reads'}
       {format_number(history$response[[first]], 3)} at {time_of(history, first)}, after
       {format_number(history$response[[from[[1]]]], 3)}.",
      ..., class = "cyclelife_drop"
    )
  }
}

warn_drops <- function(drops, rows, history) {
  is_last <- !duplicated(rows$cell, fromLast = TRUE)[drops$row]
  tell <- function(among, ...) warn_steps(history, rows$source[drops$row[among]], ...)
  tell(
    drops$kind == "offset", "stepped abruptly and then worked on",
    i = "Such a step is taken for a change in the measurement, so the fit and its forecasts leave it
         out. If it is a failure, give {.code sudden = TRUE} to {.fn degradation_model}."
  )
  tell(
    drops$kind == "failure" & is_last, "counts as a sudden failure on one last row",
    i = "No later row confirms it, and it can decide every life. Correct the row if it is wrong, or
         give {.code sudden = FALSE} to {.fn degradation_model}."
  )
  tell(
    drops$kind == "unconfirmed", "ends in an abrupt change that no later row confirms",
    i = "It counts as wear, and not as a sudden failure. Check the row."
  )
  tell(
    drops$kind == "cut short", "ends in an abrupt change that too few cycles confirm",
    i = "Those rows are not used, as a discharge that was cut short looks the same. If the cell
         died, its life is shorter than the fit says."
  )
}

# Rows after a collapse are not `kept`. A cell that went there from above the usual end of life in
# one interval would then look sound.
warn_unseen_collapse <- function(rows, kept, history, scale) {
  first <- which(!kept & data.table::shift(kept) & duplicated(rows$cell))
  start <- if (scale$start == "free") rows$value[match(rows$cell[first], rows$cell)] else 0
  unseen <- first[rows$value[first - 1] - start < -log(0.8)]
  if (length(unseen) > 0) {
    warn_cyclelife(
      "Cell {cell_of(history, rows$source[unseen])} went from over 80 % of its capacity to under
       60 % in one interval, and does not count as a sudden failure.",
      i = "Rows under 60 % are not used, so the fit does not see this loss. Compare its lives with
           those of {.fn observed_life}.",
      class = "cyclelife_drop"
    )
  }
}
