#' Distribution-free prediction set from a sample
#'
#' Gives the set that holds the next value of an exchangeable sequence with at least the stated
#' probability, by ranking kernel densities (Lei, Robins and Wasserman, 2013). Chen (2013) applies
#' it to the successive estimates of a prognostic model.
#'
#' The guarantee is for the next *estimate*. It says nothing of the true value, which all the
#' estimates may miss on the same side; [check_intervals()] tests that.
#'
#' The full set keeps each value whose density, in the sample with that value added, ranks high
#' enough. The fast set cuts the sample's own density at one height, and contains the full set.
#' With fewer than `level / (1 - level)` points, the set is the whole line.
#'
#' Choosing the bandwidth on the ranked points would void the guarantee. So up to a quarter of the
#' points, evenly spaced in the sequence, choose the bandwidth that gives them the shortest set,
#' and are not ranked. If too few can be spared, the bandwidth is in effect infinite, which ranks
#' points by their distance from the mean, and the full set serves for both methods.
#'
#' @param x A numeric vector; for `update()`, of further values.
#' @param level A number between 0 and 1.
#' @param method A string: `"full"` or `"fast"`.
#' @param bandwidth A positive number for the Gaussian kernel, or `NULL` to choose it.
#' @param breaks A numeric vector that cuts the line into parts, or `NULL`. This is the paper's
#'   local set: the level holds within each part, and a part with too few points is kept whole.
#' @param by A vector with a group for each value, or `NULL`. Each group gets its own set.
#' @param object A result of `kde_conformal()`.
#' @param ... Must be empty.
#' @param threads A whole number of threads, or `NULL` for the option `cyclelife.threads`.
#' @return A data frame of `lower` and `upper`, with a row for each piece of the set, led by `by`
#'   if that is given. Its attribute `bandwidth` has the bandwidth of each part or group.
#' @references Lei, J., Robins, J. and Wasserman, L. (2013). Distribution-free prediction sets.
#'   *Journal of the American Statistical Association*, 108, 278-287.
#'
#'   Chen, H. (2013). Distribution free prediction interval for uncertainty quantification in
#'   remaining useful life prediction. *Annual Conference of the PHM Society*.
#' @examples
#' set <- kde_conformal(faithful$eruptions[1:200], level = 0.9)
#' set
#' autoplot(update(set, faithful$eruptions[201:272]))
#' @export
kde_conformal <- function(x, level = 0.95, method = "full", bandwidth = NULL, breaks = NULL,
                          by = NULL, threads = NULL) {
  x <- plain_vector(x)
  by <- plain_vector(by)
  breaks <- plain_vector(breaks)
  check_that(is.numeric(x), x, "a numeric vector", "x")
  if (!all(is.finite(x))) {
    stop_cyclelife(
      "Value {some(which(!is.finite(x)))} of {.arg x} is NA or infinite.", i = "Remove it."
    )
  }
  check_that(
    is.null(by) || (length(by) == length(x) && !anyNA(by)), by, "a group for each value", "by"
  )
  check_that(is.null(breaks) || (is.numeric(breaks) && !anyNA(breaks)), breaks, "numbers", "breaks")
  if (!is.null(bandwidth)) check_positive(bandwidth)
  inputs <- list(
    x = as.vector(x), level = check_level(level), method = check_choice(method, c("full", "fast")),
    bandwidth = bandwidth, breaks = breaks, by = by
  )
  edges <- sort(unique(c(-Inf, breaks, Inf)))
  groups <- if (is.null(by)) "" else sort(unique(by))
  parts <- expand.grid(part = seq_along(edges[-1]), group = seq_along(groups))
  sets <- Map(function(part, group) {
    own <- inputs$x[findInterval(inputs$x, edges) == part & (by %||% "") == groups[group]]
    found <- density_pieces(own, level, inputs$method, bandwidth, new_executor(threads, "Ranking"))
    found$pieces <- cbind(
      pmax(found$pieces[, 1], edges[[part]]), pmin(found$pieces[, 2], edges[[part + 1]])
    )
    c(found, size = length(own))
  }, parts$part, parts$group)
  sizes <- vapply(sets, `[[`, numeric(1), "size")
  if (any(sizes < units_needed(level))) {
    warn_cyclelife(
      "Level {level} needs {units_needed(level)} points, and has {min(sizes)}.",
      i = "The set is the whole {if (is.null(breaks)) 'line' else 'of such a part'}.",
      class = "cyclelife_few_cells"
    )
  }
  rows <- lapply(seq_along(groups), function(group) {
    pieces <- join_pieces(do.call(rbind, lapply(sets[parts$group == group], `[[`, "pieces")))
    if (is.null(by)) pieces else cbind(by = groups[group], pieces)
  })
  new_table(
    do.call(rbind, rows), "cyclelife_set",
    inputs = inputs, bandwidth = vapply(sets, `[[`, numeric(1), "bandwidth")
  )
}

join_pieces <- function(pieces) {
  pieces <- pieces[pieces[, 1] <= pieces[, 2], , drop = FALSE]
  starts <- pieces[, 1] > c(-Inf, pieces[-nrow(pieces), 2]) | seq_len(nrow(pieces)) == 1
  data.frame(lower = pieces[starts, 1], upper = pieces[c(starts[-1], TRUE), 2])
}

# A matrix of the `pieces`, and the `bandwidth` that was used.
density_pieces <- function(x, level, method, bandwidth, executor) {
  set <- function(x, bandwidth, level, fast) {
    matrix(density_set_cpp(x, bandwidth, level, fast, executor), ncol = 2, byrow = TRUE)
  }
  if (is.null(bandwidth)) {
    spare <- max(min(length(x) %/% 4, length(x) - units_needed(level), 500), 0)
    pilot <- ceiling((seq_len(spare) - 0.5) * length(x) / spare)
    if (length(unique(x[pilot])) < 5) {
      wide <- 100 * max(abs(x - x[1]), 1e-300)
      return(list(pieces = set(x, wide, level, FALSE), bandwidth = Inf))
    }
    candidates <- stats::bw.nrd0(x[pilot]) * 2^(-1:3)
    sizes <- vapply(candidates, function(width) {
      sum(set(x[pilot], width, min(level, 1 - 3 / (spare + 1)), FALSE) %*% c(-1, 1))
    }, numeric(1))
    # A small pilot flatters narrow kernels, so the widest that comes near the best is taken.
    bandwidth <- max(candidates[sizes <= min(sizes) * (1 + 1 / sqrt(spare))])
    x <- x[-pilot]
  }
  list(pieces = set(x, bandwidth, level, method == "fast"), bandwidth = bandwidth)
}

#' @rdname kde_conformal
#' @importFrom stats update
#' @export
update.cyclelife_set <- function(object, x, by = NULL, ...) {
  check_no_dots(...)
  inputs <- kept_attribute(object, "inputs", "kde_conformal")
  by <- plain_vector(by)
  # c() would mix a factor's codes with text.
  if (is.factor(inputs$by) && !is.null(by)) by <- as.factor(by)
  if (!is.factor(inputs$by) && is.factor(by)) by <- as.character(by)
  inputs[c("x", "by")] <- list(c(inputs$x, as.vector(plain_vector(x))), c(inputs$by, by))
  do.call(kde_conformal, inputs)
}

#' @rdname kde_conformal
#' @export
autoplot.cyclelife_set <- function(object, ...) {
  check_no_dots(...)
  inputs <- kept_attribute(object, "inputs", "kde_conformal")
  values <- data.frame(x = inputs$x)
  values$by <- inputs$by
  pieces <- ggplot2::aes(xmin = .data$lower, xmax = .data$upper, ymin = -Inf, ymax = Inf)
  new_plot(values) +
    ggplot2::geom_rect(pieces, as.data.frame(object), fill = ink$band, alpha = 0.35) +
    ggplot2::geom_histogram(ggplot2::aes(.data$x), bins = 40, fill = ink$data) +
    (if (!is.null(inputs$by)) ggplot2::facet_wrap(~ .data$by)) +
    ggplot2::labs(
      x = "Value", y = "Count", title = "Conformal prediction set",
      caption = paste("Shaded: the", format_percent(inputs$level), "set for the next value.")
    )
}
