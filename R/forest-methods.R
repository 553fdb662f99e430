#' @export
point_predictions.cyclelife_qrf <- function(fit, newdata) { # nolint: object_name_linter.
  predict(fit, newdata)$.pred
}

#' @export
describe_regression.cyclelife_qrf <- function(fit, scores) { # nolint: object_name_linter.
  settings <- fit$settings
  list(
    title = paste0(
      "Quantile regression forest: ", counted(settings$trees, "tree"), ", mtry ", settings$mtry,
      ", leaves of ", settings$min_leaf, " or more"
    ),
    intervals = paste0(
      "The 95 % intervals hold ", format_percent(scores$picp), ", with no guarantee."
    )
  )
}

#' @export
feature_weights.cyclelife_qrf <- function(fit) { # nolint: object_name_linter.
  forest_gains(fit$forest, colnames(fit$x))
}
