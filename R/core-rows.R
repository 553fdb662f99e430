# Picking, grouping and naming the rows of tables.

# Unlike `[`, it never builds row names, which is slow for repeated rows.
take_rows <- function(data, rows) {
  columns <- lapply(data, take_values, rows)
  count <- if (is.logical(rows)) sum(rows) else length(rows)
  structure(columns, names = names(data), class = "data.frame", row.names = .set_row_names(count))
}

# rbind() would lose the rows of tables without columns.
stack_rows <- function(first, second) {
  if (ncol(first) > 0) rbind(first, second) else take_rows(
    first, seq_len(nrow(first) + NROW(second))
  )
}

take_values <- function(x, rows) if (length(dim(x)) < 2) x[rows] else x[rows, , drop = FALSE]

# The distinct rows of a table of stresses, in order, and the number of each row's level.
stress_levels <- function(stress) {
  if (ncol(stress) == 0) {
    return(list(table = data.frame(row.names = 1L), index = rep(1L, nrow(stress))))
  }
  index <- data.table::frankv(stress, ties.method = "dense")
  list(table = take_rows(stress, match(seq_len(max(index, 0)), index)), index = index)
}

stress_labels <- function(stress) {
  if (ncol(stress) == 0) {
    return(rep("all cells", nrow(stress)))
  }
  parts <- Map(function(name, values) {
    text <- paste(
      name, "=", if (is.numeric(values)) stress_values(values) else values, recycle0 = TRUE
    )
    replace(text, name == "duty" & is.na(values), "no duty")
  }, names(stress), stress)
  do.call(paste, c(unname(parts), sep = ", "))
}

# Seven digits tell set points apart, but not the numbers of lots.
stress_values <- function(x) {
  ifelse(x == round(x) & x != signif(x, 7) & !is.na(x), exact_labels(x), format_number(x, 7))
}

row_units <- function(data, unit) {
  if (!unit %in% names(data)) {
    return(seq_len(nrow(data)))
  }
  names <- check_complete_column(data, unit)
  match(names, unique(names))
}

random_folds <- function(count, folds) rep_len(seq_len(min(folds, count)), count)[sample.int(count)]

# The cost is cubic in the rows, so a large table lends an even sample of its rows.
even_rows <- function(y, most) order(y)[round(seq(1, length(y), length.out = min(most, length(y))))]

spaced_rows <- function(table, most) take_rows(table, even_rows(seq_len(nrow(table)), most))

name_rows <- function(data, rows, unit = "cell") {
  if (isTRUE(unit %in% names(data))) {
    return(paste("cell", some_names(unique(data[[unit]][rows]))))
  }
  paste("row", some((attr(data, "places") %||% seq_len(nrow(data)))[rows]))
}

# Some rows of a table, which name_rows() will call by their places in the whole of it.
placed_rows <- function(data, rows) {
  structure(take_rows(data, rows), places = (attr(data, "places") %||% seq_len(nrow(data)))[rows])
}

warn_rows <- function(rows, fault) {
  if (length(rows) > 0) warn_cyclelife("Row {some(sort(rows))} {fault}.")
}

warn_records <- function(cells, rows, fault, remedy) {
  if (any(rows)) {
    warn_cyclelife(
      "Cell {some_names(unique(cells[rows]))} has {counted(sum(rows), 'row')} with
       {fault}.",
      i = remedy
    )
  }
}

warn_cycles <- function(keys, rows, fault, remedy) {
  cells <- exact_labels(keys[[1]][rows])
  labels <- paste("cycle", keys[[2]][rows], "of cell", cells, recycle0 = TRUE)
  if (length(labels) > 0) {
    warn_cyclelife(
      "There is {fault} in {counted(length(unique(labels)), 'cycle')}: {some_labels(labels)}.",
      i = remedy
    )
  }
}

lead_with_keys <- function(keys, result) if (is.data.frame(result)) cbind(keys, result) else result

# Each name's place among a fit's `known` cells or systems. NA stays NA, and a stranger is an error.
match_units <- function(names, known, noun, hint, place = "fit") {
  unit <- match(exact_labels(names), exact_labels(known))
  strangers <- unique(exact_labels(names[is.na(unit) & !is.na(names)]))
  if (length(strangers) > 0) {
    stop_cyclelife("{noun} {some(strangers)} is not in the {place}.", i = "{hint}")
  }
  unit
}

# Each stratum gets its share, rounded up or down at random, from its members of least `uses`.
stratified_sample <- function(strata, size, uses = numeric(length(strata))) {
  strata <- match(strata, unique(strata))
  queue <- order(strata, uses, stats::runif(length(strata)))
  even <- ceiling((seq_len(size) - stats::runif(1)) * length(strata) / size)
  shares <- tabulate(strata[queue][even], max(strata))
  queue[sequence(tabulate(strata)) <= shares[strata[queue]]]
}

parts_of <- function(blocks, part) unlist(lapply(blocks, `[[`, part), use.names = FALSE)
