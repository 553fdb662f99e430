# The search for the best design. Levels lie on a lattice of set points: a design has a matrix `at`
# of their whole-number coordinates, from 0 at the highest stress, and their `counts` of cells.

# The `sizes` of the lattice in each stress that varies, and a function for the `levels` at a matrix
# of coordinates.
new_lattice <- function(lowest, highest, step) {
  varied <- varied_stresses(lowest, highest)
  spans <- unlist(highest[varied]) - unlist(lowest[varied])
  if (!is.null(step)) {
    ok <- are_numbers(step) && length(step) %in% c(1, length(varied)) && all(step > 0)
    check_that(ok, step, paste("a positive number, or one for each of", some(varied)), "step")
    if (setequal(names(step), varied)) step <- step[varied]
  }
  round_step <- function(span) diff(pretty(c(0, abs(span)), 20))[[1]]
  step <- rep_len(step %||% vapply(spans, round_step, 0), length(varied))
  sizes <- unname(ceiling(abs(spans) / step - 1e-9))
  if (any(sizes < 3 - length(varied))) {
    stop_cyclelife("{.arg step} leaves too few set points from {.arg lowest} to {.arg highest}.")
  }
  list(sizes = sizes, levels = function(at) {
    levels <- take_rows(highest, rep(1, nrow(at)))
    for (k in seq_along(varied)) {
      below <- sign(spans[[k]]) * pmin(step[[k]] * at[, k], abs(spans[[k]]))
      levels[[varied[[k]]]] <- signif(highest[[varied[[k]]]] - below, 12)
    }
    levels
  })
}

# A stress that `lowest` lacks, as a stored cell lacks a depth of discharge, stays at the highest.
varied_stresses <- function(lowest, highest) {
  alike <- mapply(
    function(x, y) is.na(x) || identical(exact_labels(x), exact_labels(y)), lowest, highest
  )
  varied <- names(highest)[!alike]
  numeric <- vapply(c(lowest[varied], highest[varied]), function(x) is.numeric(x) && !is.na(x), NA)
  if (!length(varied) %in% 1:2 || !all(numeric)) {
    stop_cyclelife(
      "{.arg lowest} and {.arg highest} must differ in one or two numeric stresses.",
      i = if (length(varied) > 0) "They differ in {some(varied)}."
    )
  }
  varied
}

# As shares of the lattice: the evenest layout with at least `count` levels.
even_layout <- function(count, stresses) {
  if (stresses == 1) {
    return(matrix(seq(0, 1, length.out = max(count, 3))))
  }
  square <- function(side) unname(as.matrix(expand.grid(rep(list(0:side / side), 2))))
  if (count == 5) rbind(square(1), 0.5) else square(max(ceiling(sqrt(count)) - 1, 1))
}

# `reach` is the share of the range, down from the highest stress, that the layout spans.
even_design <- function(lattice, layout, channels, reach = 1) {
  shares <- diff(round(seq(0, channels, length.out = nrow(layout) + 1)))
  list(at = round(t(t(layout) * reach * lattice$sizes)), counts = shares)
}

# A function for a design's variance, which is infinite if the model could not be fitted to it.
design_variance <- function(planner, lattice, times) {
  known <- new.env()
  described <- function(at) {
    key <- toString(at)
    known[[key]] <- known[[key]] %||% planner$describe(lattice$levels(t(at)), times, unchanged)
    known[[key]]
  }
  function(design) {
    levels <- lapply(seq_len(nrow(design$at)), function(row) described(design$at[row, ]))
    for (clock in seq_along(levels[[1]]$terms)) {
      x <- do.call(rbind, lapply(levels, function(level) level$terms[[clock]]))
      if (qr(x)$rank < ncol(x)) {
        return(Inf)
      }
    }
    planner$variance(levels, design$counts, unchanged)
  }
}

# The least and the greatest distance between a design's levels, as shares of the lattice.
level_distances <- function(at, sizes) {
  if (nrow(at) == 1) c(1, 1) else range(stats::dist(t(t(at) / sizes)))
}

# Levels nearer than a tenth of the range are one level in all but name.
free_rule <- function(lattice, most) {
  function(design) {
    nrow(design$at) <= most && level_distances(design$at, lattice$sizes)[[1]] >= 0.1
  }
}

# A bend shows only if the levels of `even` all stay, about as evenly spaced, and each keeps 60 % of
# an equal share of the cells.
compromise_rule <- function(lattice, even) {
  evenness <- function(apart) apart[[1]] / apart[[2]]
  least <- 0.8 * evenness(level_distances(even$at, lattice$sizes))
  function(design) {
    apart <- level_distances(design$at, lattice$sizes)
    nrow(design$at) == nrow(even$at) && apart[[2]] >= 0.3 && evenness(apart) >= least &&
      min(design$counts) >= floor(0.6 * mean(even$counts))
  }
}

# The designs one move away: a level shifts by a `stride`, `batch` cells change their level or open
# a new one, or a level closes.
neighbours <- function(design, sizes, stride, batch) {
  levels <- seq_along(design$counts)
  shift <- function(level, stress, sign) {
    moved <- design$at[level, stress] + sign * stride[[stress]]
    design$at[level, stress] <- min(max(moved, 0), sizes[[stress]])
    design
  }
  transfer <- function(from, to, cells, design) {
    cells <- min(cells, design$counts[[from]])
    design$counts[c(from, to)] <- design$counts[c(from, to)] + c(-cells, cells)
    kept <- design$counts > 0
    list(at = design$at[kept, , drop = FALSE], counts = design$counts[kept])
  }
  shifts <- expand.grid(level = levels, stress = seq_along(sizes), sign = c(-1, 1))
  pairs <- expand.grid(from = levels, to = levels, cells = c(batch, Inf))
  pairs <- pairs[pairs$from != pairs$to, ]
  places <- round(t(t(even_layout(9, length(sizes))) * sizes))
  opened <- lapply(seq_len(nrow(places)), function(row) {
    wider <- list(at = rbind(design$at, places[row, ]), counts = c(design$counts, 0))
    transfer(which.max(design$counts), length(levels) + 1, batch, wider)
  })
  c(
    Map(shift, shifts$level, shifts$stress, shifts$sign),
    Map(transfer, pairs$from, pairs$to, pairs$cells, list(design)), opened
  )
}

# A pattern search from each of the `starts`, in ever smaller moves. Each level counts as 1 % more
# variance, as it takes a chamber.
best_design <- function(starts, variance, is_allowed, sizes) {
  loss <- function(design) {
    if (is_allowed(design)) variance(design) * 1.01^length(design$counts) else Inf
  }
  improve <- function(design) {
    least <- loss(design)
    channels <- sum(design$counts)
    for (share in 2^-seq(2, max(ceiling(log2(c(sizes, channels))), 2))) {
      repeat {
        near <- neighbours(design, sizes, ceiling(share * sizes), ceiling(share * channels / 2))
        losses <- vapply(near, loss, 0)
        if (!min(losses) < least * (1 - 1e-9)) break
        design <- near[[which.min(losses)]]
        least <- min(losses)
      }
    }
    c(design, loss = least)
  }
  found <- lapply(starts, improve)
  found[[which.min(vapply(found, `[[`, 0, "loss"))]][c("at", "counts")]
}
