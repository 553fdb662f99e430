# A model of the first failure has the fits of its `causes`. Any other is its own one cause.

has_causes <- function(fit) !is.null(fit[["causes"]])

# Each has its `fit`, its `threshold`, its `name`, the `ratio` of its clock's unit to the model's,
# and whether it strikes once `per_pack`.
causes_of <- function(fit, threshold = NULL) {
  if (!has_causes(fit)) {
    return(list(list(fit = fit, threshold = threshold, name = NULL, ratio = 1, per_pack = FALSE)))
  }
  Map(function(cause, name) {
    list(
      fit = cause, threshold = if (has_records(cause)) fit$threshold[[name]], name = name,
      ratio = fit$clock_ratios[[name]], per_pack = name %in% fit$per_pack
    )
  }, fit$causes, names(fit$causes))
}

about_cause <- function(name, text) {
  if (is.null(name)) text else paste0("For ", name, ": ", lower_first(text), recycle0 = TRUE)
}

# Warnings say which cause they are about.
naming_cause <- function(name, code) {
  if (is.null(name)) {
    return(code)
  }
  withCallingHandlers(code, cyclelife_warning = function(warning) {
    warning$message[[1]] <- about_cause(name, warning$message[[1]])
    rlang::cnd_signal(warning)
    invokeRestart("muffleWarning")
  })
}

# Sentences on how the causes depend on one another: as `estimated`, and as `assumed`.
dependence_notes <- function(fit) UseMethod("dependence_notes")

#' @export
dependence_notes.default <- function(fit) list() # nolint: object_name_linter.
