# Histories that are unlike the fleet's: noticing them, and recalibrating on them.

# A new history may start this much outside the range of the fleet's records.
start_margin <- 1.25

warn_history_scale <- function(fleet, rows) {
  scale <- path_scale(fleet)
  highest <- max(
    trained_paths(fleet)$peak, if (!is.null(fleet$batch)) trained_paths(fleet, fleet$batch)$peak
  )
  seen <- sort(margin_response(scale, c(scale$lowest, highest)))
  allowed <- seen + c(-1, 1) * diff(seen)
  if (scale$size) allowed <- seen * start_margin^c(-sign(seen[[1]]), 1)
  start <- rows$courses$start
  odd <- which(start < allowed[[1]] | start > allowed[[2]])
  if (length(odd) > 0) {
    warn_cyclelife(
      "Cell {some_names(rows$names[odd])} starts at {format_number(start[[odd[[1]]]], 3)}, but the
       fleet's records lie between {format_number(seen[[1]], 3)} and
       {format_number(seen[[2]], 3)}.",
      i = "Check that {.code {response_label(fleet$design)}} is in the fleet's unit.",
      class = "cyclelife_shift"
    )
  }
}

# The fleet cannot show what a change of stress does if none of its cells had one like it. A change
# counts if it is twice the greatest of theirs, and a tenth of the range of all their values.
warn_moved_cells <- function(fleet, rows, paths) {
  known <- list(trained_paths(fleet), if (!is.null(fleet$batch)) trained_paths(fleet, fleet$batch))
  known <- Filter(Negate(is.null), known)
  for (k in seq_len(ncol(paths$covariates))) {
    usual <- max(unlist(lapply(known, covariate_changes, k)))
    values <- unlist(lapply(known, function(paths) paths$covariates[, k]))
    changes <- covariate_changes(paths, k)
    moved <- which(changes > max(2 * usual, covariate_range(values) / 10) & !paths$failed)
    if (length(moved) > 0) {
      warn_cyclelife(
        "{.code {colnames(feature_matrix(rows$design, rows$data))[[k]]}} changes by
         {format_number(max(changes[moved]), 3)} within cell
         {some_names(rows$names[paths$units[moved]])}, but by at most {format_number(usual, 3)}
         within a cell of the fleet.",
        i = "The forecast cannot follow that change, and its interval may not hold. Use
             {.fn degradation_model} with a {.arg profile}.",
        class = "cyclelife_shift"
      )
    }
  }
}

covariate_range <- function(x) if (all(is.na(x))) 0 else diff(range(x, na.rm = TRUE))

# The range of covariate `k` within each cell. No interval of ageing ends at age 0.
covariate_changes <- function(paths, k) {
  values <- replace(paths$covariates[, k], paths$age <= 0, NA)
  vapply(split(values, path_cells(paths)), covariate_range, 0)
}

# Each history's novelty is measured against the fleet's at its age, as a multiple of their median.
check_fleet_shift <- function(fleet, new) {
  working <- which(!new$paths$failed[new$cell])
  age <- new$paths$last[new$cell[working]]
  if (length(working) == 0) {
    return(invisible())
  }
  x <- new$features(new$cell[working], age)
  ages <- unique(age)[even_rows(unique(age), 50)]
  peers <- new$peers(ages)
  batch <- if (!is.null(fleet$batch)) new$peers(ages, fleet$batch)
  scores <- rep(NA_real_, length(age))
  known <- numeric()
  for (k in seq_along(ages)) {
    if (nrow(peers[[k]]) < peer_counts[["fewest"]] || isTRUE(nrow(batch[[k]]) < 3)) next
    scaler <- new_scaler(peers[[k]])
    # Cells are compared at about one age, and may have been measured on other days.
    scaled <- function(x) scale_features(scaler, x)[, colnames(x) != "age", drop = FALSE]
    reference <- new_reference(scaled(peers[[k]]))
    if (!is.null(batch)) reference <- recentre_reference(reference, scaled(batch[[k]]))
    usual <- stats::median(reference$novelty)
    if (usual == 0) next
    rows <- age == ages[[k]]
    scores[rows] <- novelty(reference, scaled(x[rows, , drop = FALSE])) / usual
    known <- c(known, reference$novelty / usual)
  }
  judged <- !is.na(scores)
  keys <- stats::setNames(data.frame(new$names[working[judged]]), fleet$design$unit)
  warn_if_novel(scores[judged], known, keys, fleet$design$unit)
}

#' @rdname recalibrate
#' @param lives For a fleet, a data frame of lives as in [fleet_model()], or `NULL`.
#' @export
recalibrate.cyclelife_fleet <- function(fit, # nolint: object_name_linter.
                                        newdata, lives = NULL, ...) {
  check_no_dots(...)
  history <- new_history(check_fit(fit)$design, check_table(newdata), "newdata")
  fit <- calibratable_fleet(fit)
  rows <- check_fleet_size(usable_rows(history, fit$threshold, fleet_direction(fit$scale)))
  paths <- fleet_paths(
    from_origin(check_cells(rows, rows$courses), fit$scale), fit$scale, "newdata"
  )
  names <- rows$names[paths$units]
  check_unseen_paths(fit, paths, names)
  warn_uncovered(paths, names)
  paths <- with_known_lives(paths, names, fit$scale$origin, lives, fit$design)
  judged <- scored_cases(fit, paths)
  if (length(unique(judged$cell[judged$working & paths$failed[judged$cell]])) < 3) {
    stop_cyclelife(
      "Recalibration needs 3 cells that worked at an age that the fleet has reached, and then
       failed."
    )
  }
  peers <- peer_cases(fit$paths, fit$scale, fit$landmarks)
  judged$forecast <- life_forecast(fit, fit$experts, judged$x, judged$landmark, peers)
  judged$model <- 1L
  fit$batch <- paths
  with_outline(with_scores(fit, paths, names, judged, list(fit$departures)))
}

# A cell is known by its first few measurements, as its record may have grown since.
check_unseen_paths <- function(fleet, paths, names) {
  openings <- function(paths, count) {
    rows <- pmin(outer(first_path_rows(paths), seq_len(count) - 1, "+"), paths$ends)
    apply(array(sprintf("%.7f", paths$raw[rows]), dim(rows)), 1, toString)
  }
  namesake <- match(exact_labels(names), exact_labels(fleet$cells))
  same <- openings(paths, 20) %in% openings(fleet$paths, 20) |
    (openings(paths, 3) == openings(fleet$paths, 3)[namesake]) %in% TRUE
  if (any(same)) stop_trained(paste("cell", some_names(names[same])))
  if (!all(is.na(namesake))) warn_same_names(paste("cell", some_names(names[!is.na(namesake)])))
}
