# Where a fleet that was saved in format 1, on a grid of ages, differs from today's. The area
# `legacy` has the methods for it.

is_gridded <- function(fleet) "histories" %in% names(fleet)

fleet_format <- function(fleet) {
  structure(list(), class = if (is_gridded(fleet)) "cyclelife_gridded")
}

path_scale <- function(fleet) UseMethod("path_scale", fleet_format(fleet))

#' @export
path_scale.default <- function(fleet) fleet$scale # nolint: object_name_linter.

trained_paths <- function(fleet, cells) UseMethod("trained_paths", fleet_format(fleet))

#' @export
trained_paths.default <- function(fleet, cells = fleet$paths) cells # nolint: object_name_linter.

calibratable_fleet <- function(fleet) UseMethod("calibratable_fleet", fleet_format(fleet))

#' @export
calibratable_fleet.default <- function(fleet) fleet # nolint: object_name_linter.

# For new cells' `rows` and `paths`, of which some start `late`.
new_forecaster <- function(fleet, rows, paths, late) {
  UseMethod("new_forecaster", fleet_format(fleet))
}

#' @export
new_forecaster.default <- function(fleet, rows, paths, late) { # nolint: object_name_linter.
  forecaster(fleet, with_typical_start(fleet, paths, late))
}
