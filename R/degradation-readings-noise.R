# The noise of readings of units outside the fit: as it was given, as the fit knows it, or
# estimated.

# The `history` with its noise, the `fit` with a scale for each of its sources, those that are
# `unknown` to it, and a `note`. With `is_field`, no reading is the laboratory's.
with_reading_noise <- function(fit, history, data, noise, arg, is_field) {
  own <- fit$design[["noise"]]
  chosen <- if (is.null(noise) && !isTRUE(own$column %in% names(data))) {
    usual_noise(fit, history, is_field)
  }
  noise <- noise %||% chosen$noise %||% if (is.null(chosen)) own$column
  if (is.null(noise)) {
    return(list(fit = fit, history = history, note = chosen$note))
  }
  column <- names_beside("noise", names(history$data))
  history$data[[column]] <- if (!is.null(chosen) || is.numeric(noise)) {
    if (is.null(chosen)) check_positive(noise)
    rep(noise, length(history$unit))
  } else {
    data[[check_noise_column(data, check_string(noise), arg)]][history$row]
  }
  values <- history$data[[column]]
  if (is.numeric(values)) {
    # A known standard error of 0 is still that of a reading from the field.
    if (is_field) history$data[[column]] <- pmax(values, 1e-12, na.rm = TRUE)
    limit <- own[["limit"]] %||% prod(field_noise[c("multiple", "floor")], fit$scale$unit)
    history$design$noise <- list(column = column, limit = if (is_field) 0 else limit)
    return(list(fit = fit, history = history, note = chosen$note))
  }
  labels <- noise_labels(values)
  if (is_field) labels[labels == ""] <- "field"
  history$data[[column]] <- labels
  learnt <- sub(source_scales(""), "", field_sources(fit), fixed = TRUE)
  laboratory <- if (!is_field) {
    own[["laboratory"]] %||% grep("^lab", unique(labels), TRUE, value = TRUE)
  }
  sources <- intersect(
    sorted_names(labels), c(own[["sources"]], setdiff(labels, c("", laboratory)))
  )
  history$design$noise <- list(
    column = column, laboratory = laboratory, sources = check_source_count(sources, noise)
  )
  unknown <- if (is_field) sources else setdiff(sources, c(own[["sources"]], learnt))
  list(
    fit = with_sources(fit, history, unknown), history = history, unknown = unknown,
    note = c(chosen$note, if (!is_field) estimated_noise_note(fit, history, unknown))
  )
}

field_sources <- function(fit) {
  grep(source_scales(""), rownames(fit$draws[["field"]]), fixed = TRUE, value = TRUE)
}

# What readings that say nothing of their noise are taken to have, as a `noise` and a `note`.
usual_noise <- function(fit, history, is_field) {
  if (is_field) {
    return(list(noise = "field"))
  }
  own <- fit$design[["noise"]]
  tested <- model_history(fit)
  noisy <- fit[["field"]]$readings$usual_noise %||% if (any(field_rows(tested))) {
    usual_value(tested$data[[own$column]][field_rows(tested)])
  }
  if (!is.null(noisy)) {
    return(
      list(
        noise = noisy,
        note = "The readings are taken to be as noisy as the fit's own from the field."
      )
    )
  }
  least <- max(3 * white_noise(tested), field_noise[["coarse"]] * fit$scale$unit, na.rm = TRUE)
  if (isTRUE(white_noise(history) > least)) {
    return(list(noise = "field"))
  }
  list(note = "The readings are taken to be as precise as the laboratory's; if not, give `noise`.")
}

usual_value <- function(x) {
  if (is.numeric(x)) stats::median(x) else names(which.max(table(exact_labels(x))))
}

# The lognormal of a new source's noise on the working scale: the prior, with what the roughness of
# its records shows.
new_source_noise <- function(fit, history, label) {
  prior <- (fit$hierarchy$constants[["source_noise"]] %||% model_constants$source_noise)["field", ]
  sd <- white_noise(keep_rows(history, history$data[[history$design$noise$column]] == label))
  precisions <- c(prior[["sdlog"]]^-2, if (!is.na(sd)) 1 / (0.01 + 1.5 / attr(sd, "count")))
  logs <- log(c(prior[["median"]], if (!is.na(sd)) max(sd / fit$scale$unit, 1e-4)))
  c(median = exp(stats::weighted.mean(logs, precisions)), sdlog = sum(precisions)^-0.5)
}

# The fit's sources become those of the history.
with_sources <- function(fit, history, unknown) {
  scales <- rbind(take_values(fit$draws[["field"]], field_sources(fit)), fit$draws$scales)
  deviates <- stats::qnorm(golden_shares(ncol(scales)))
  new <- lapply(stats::setNames(unknown, source_scales(unknown)), function(label) {
    noise <- new_source_noise(fit, history, label)
    noise[["median"]] * exp(noise[["sdlog"]] * deviates)
  })
  scales <- rbind(do.call(rbind, new), scales)
  fit$draws$scales <- take_values(scales, !duplicated(rownames(scales)))
  fit$hierarchy$sources <- source_scales(history$design$noise$sources)
  fit
}

estimated_noise_note <- function(fit, history, labels) {
  vapply(labels, function(label) {
    noise <- new_source_noise(fit, history, label)
    ends <- noise[["median"]] * exp(c(-1.96, 1.96) * noise[["sdlog"]])
    paste0(
      "The noise of the readings", if (length(labels) > 1) paste(" from", label),
      " is taken to be ",
      paste(vapply(ends, describe_change, "", scale = fit$scale), collapse = " to "),
      "; if you know it, give `noise`."
    )
  }, "", USE.NAMES = FALSE)
}
