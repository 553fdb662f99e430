# Names that make one cell into two, and names that make two cells into one.

# Cells, batches and levels of a stress whose labels look the same are still counted apart.
warn_lookalike_labels <- function(data, columns) {
  for (column in Filter(function(x) is.character(data[[x]]) || is.factor(data[[x]]), columns)) {
    labels <- sorted_names(as.character(unique(data[[column]])))
    keys <- label_keys(labels)
    twinned <- which(keys %in% keys[duplicated(keys)])
    if (length(twinned) > 0) {
      twins <- labels[twinned[order(match(keys[twinned], keys))]]
      warn_cyclelife(
        "Column {some(column)} has labels that differ only in case, spaces or Unicode form:
         {some(twins, 6)}.",
        i = "They count as different. If they mean the same, spell them alike."
      )
    }
  }
}

# A space between digits stays, since "1 11" is not "11 1".
label_keys <- function(labels) {
  text <- iconv(enc2utf8(labels), "UTF-8", "UTF-8", sub = "byte")
  text <- utf8::utf8_normalize(text, map_case = TRUE, map_compat = TRUE, remove_ignorable = TRUE)
  gsub("(?<![0-9]) | (?![0-9])", "", gsub("[[:space:]]+", " ", text), perl = TRUE)
}

# Cells that are numbered anew in each chamber look like one cell that changes chamber at every row.
# A cell that really does so carries its wear along, so its rows at each stress have the same trend.
check_interleaved_cells <- function(history) {
  if (length(history$design$variables) == 0) {
    return(invisible())
  }
  level <- stress_levels(history$data[history$design$variables])$index
  rows <- which(history$time > 0 & is.finite(history$response))
  count <- function(rows) tabulate(history$unit[rows], length(history$names))
  stays <- count(rows[!duplicated(data.table::rleid(history$unit[rows], level[rows]))])
  restless <- which(stays >= 6 & stays > count(rows) / 2)
  own_rows <- cell_rows(history, rows[history$unit[rows] %in% restless])[restless]
  torn <- vapply(own_rows, function(own) {
    trends_differ(history$time[own], history$response[own], level[own])
  }, NA)
  if (sum(torn) <= length(restless) / 2) {
    return(invisible())
  }
  # No test moves a cell on the day after its check-up, and then leaves it for months.
  bunched <- vapply(own_rows[torn], function(own) is_bunched(history$time[own]), NA)
  signal <- if (any(bunched)) stop_cyclelife else warn_cyclelife
  signal(
    "Cell {some_names(history$names[restless[torn]])} changes its stress at most rows, and its rows
     at each stress follow a path of their own.",
    i = "If they are different cells, give each a name of its own, as by pasting
         {some(history$design$variables)} to it."
  )
}

# Whether the record zigzags between levels whose slopes differ by a third, well beyond their noise.
trends_differ <- function(time, response, level) {
  groups <- Filter(function(rows) length(unique(time[rows])) >= 3, split(seq_along(time), level))
  steps <- diff(response)
  zigzags <- min(mean(steps > 0), mean(steps < 0)) > 1 / 8
  if (!zigzags || length(groups) < 2 || sum(lengths(groups)) < 0.75 * length(time)) {
    return(FALSE)
  }
  lines <- vapply(groups, function(rows) slope_estimate(time[rows], response[rows]), numeric(2))
  ends <- c(which.min(lines[1, ]), which.max(lines[1, ]))
  diff(lines[1, ends]) > max(5 * sqrt(sum(lines[2, ends])), abs(lines[1, ends]) / 3)
}

# A least-squares slope and its variance.
slope_estimate <- function(x, y) {
  x <- x - mean(x)
  slope <- sum(x * y) / sum(x^2)
  c(slope, sum((y - mean(y) - slope * x)^2) / (length(x) - 2) / sum(x^2))
}

is_bunched <- function(time) {
  gaps <- diff(time)
  mean(gaps < mean(gaps) / 4) >= 1 / 3
}
