#' Predict and plot the first failure
#'
#' `predict()` gives the life of a new unit, which fails by whichever cause comes first. Its
#' *prediction* interval includes all that the causes' own do, and the uncertainty of their
#' correlation. `.pred` is the median of 4,000 drawn units. `autoplot()` draws [cause_shares()], or
#' the first failures as [the degradation model's plots][autoplot.cyclelife_degradation] do.
#'
#' The first of several lives is sensitive to a misfit in any of them. So where correlated causes
#' have at least eight failed cells, `predict()` moves each one's distribution to where those cells'
#' lives lay, and widens it if they scattered more. It then covers lives as check-ups show them,
#' noise and all. [b_life()] and the other decisions are for the fits as they are.
#'
#' @param object A fit from [competing_risks()].
#' @param type A string. For `predict()`: `"interval"`, `"distribution"` or `"quantile"`. For
#'   `autoplot()`: `"causes"`, `"reliability"` or `"probability"`.
#' @param what A string: `"life"`, which is all that this model predicts.
#' @inheritParams b_life
#' @inheritParams predict.cyclelife_trp
#' @return `predict()` gives a data frame with `.pred`, `.pred_lower` and `.pred_upper`, a
#'   `distributional` vector, or a matrix of quantiles. `autoplot()` gives a ggplot.
#' @examples
#' set.seed(1)
#' wear <- degradation_model(
#'   capacity ~ arrhenius(temperature_c), simulated_storage, time = "days", draws = 400
#' )
#' fans <- life_model(survival::Surv(hours, status) ~ 1, survival::genfan)
#' product <- competing_risks(cells = wear, fan = fans, threshold = c(cells = 0.8))
#' predict(product, data.frame(temperature_c = 35))
#' @export
predict.cyclelife_competing <- function(object, newdata = NULL, level = 0.95, threshold = NULL,
                                        what = "life",
                                        type = c("interval", "distribution", "quantile"),
                                        probs = NULL, profile = NULL, ..., pack = NULL,
                                        threads = NULL) {
  check_no_dots(...)
  object <- check_fit(object)
  form <- prediction_form(type, level, probs)
  check_choice(what, "life")
  settings <- list(profile = profile, pack = check_pack(pack), threads = threads)
  population <- life_population(object, newdata, threshold, settings)
  executor <- new_executor(threads, "Simulating units")
  lives <- lapply(population$cases, function(case) {
    model <- as_shown(population$modelled(list(case), FALSE)(1), object$scores)
    count <- ncol(model$correlations)
    shares <- golden_shares(count * ceiling(predictive_draws / count))
    c(first_lives(object, model, case, matrix(shares, count, byrow = TRUE), executor))
  })
  known <- !is.na(population$index)
  shape_prediction(sample_predictive(lives, population$index[known]), known, form) |>
    with_notes(population$notes)
}

# The core's `model`, with each cause's lives as far from its fit as its cells' were.
as_shown <- function(model, scores) {
  for (kind in seq_along(model$kinds)) {
    for (name in colnames(scores)) {
      deviates <- model$kinds[[kind]]$causes[[name]]$deviates
      model$kinds[[kind]]$causes[[name]]$deviates <- (deviates - scores[[1, name]]) /
        scores[[2, name]]
    }
  }
  model
}

#' @rdname predict.cyclelife_competing
#' @export
autoplot.cyclelife_competing <- function(object, newdata = NULL, level = 0.95, type = "causes", ...,
                                         profile = NULL, pack = NULL) {
  check_no_dots(...)
  object <- check_fit(object)
  service <- list(profile = profile, pack = check_pack(pack))
  switch(check_choice(type, c("causes", "reliability", "probability")),
    causes = autoplot(cause_shares(
      object, newdata %||% plot_panels(object, NULL, profile)$stress, NULL, level, profile, pack
    )),
    reliability = plot_reliability(object, NULL, newdata, level, service),
    probability = plot_probability(object, NULL, newdata, level, service)
  )
}

#' @rdname eop
#' @export
eop.cyclelife_competing <- function(fit, threshold = NULL, # nolint: object_name_linter.
                                    newdata = NULL, level = 0.95, replicates = 1000, ...,
                                    profile = NULL, threads = NULL) {
  check_no_dots(...)
  found <- b_life(fit, newdata, 0.5, threshold, level, profile = profile, threads = threads)
  with_notes(found[-(ncol(found) - 4)], attr(found, "notes")$text)
}

#' @export
response_population.cyclelife_competing <- function(fit, newdata, # nolint: object_name_linter.
                                                    times, settings = list()) {
  stop_cyclelife(
    "Competing risks have no one response.",
    i = "Ask the fit of one cause, such as {.code fit$causes[[1]]}."
  )
}

competing_table <- function(fit, level = 0.95) {
  own <- Map(function(cause, name) {
    table <- tidy(cause, level = level)[c("term", "estimate", "std.error", "conf.low", "conf.high")]
    replace(table, "term", list(paste0(name, ":", table$term)))
  }, fit$causes, names(fit$causes))
  draws <- pair_correlations(fit)
  limits <- summarise_drawn(t(draws), tail_probs(level))
  correlations <- estimate_table(limits[, 1], limits[, 2], limits[, 3:4, drop = FALSE])
  do.call(rbind, c(unname(own), list(cbind(term = as.character(rownames(draws)), correlations))))
}

#' @export
tidy.cyclelife_competing <- function(x, conf.level = 0.95, ...) { # nolint: object_name_linter.
  competing_table(check_fit(x), tidy_level(conf.level, ...))
}

#' @export
confint.cyclelife_competing <- function(object, parm, level = 0.95, ...) {
  table <- tidy(object, level, ...)
  label_bounds(cbind(table$conf.low, table$conf.high), table$term, level, parm)
}

#' @export
nobs.cyclelife_competing <- function(object, ...) sum(vapply(check_fit(object)$causes, nobs, 0))

#' @export
formula.cyclelife_competing <- function(x, ...) lapply(check_fit(x)$causes, formula)

#' @export
glance.cyclelife_competing <- function(x, ...) {
  x <- check_fit(x)
  data.frame(causes = length(x$causes), correlated = sum(x$pairs$cells > 0), nobs = nobs(x))
}

#' @export
augment.cyclelife_competing <- function(x, ...) {
  check_no_dots(...)
  causes <- check_fit(x)$causes
  do.call(rbind, unname(Map(function(fit, cause) {
    data.frame(cause, .fitted = fitted(fit), .resid = residuals(fit))
  }, causes, names(causes))))
}

#' @export
update.cyclelife_competing <- function(object, ...) {
  stop_cyclelife(
    "Competing risks are not fitted again as one.",
    i = "Update the fit of each cause, and join them with {.fn competing_risks}."
  )
}

#' @export
dependence_notes.cyclelife_competing <- function(fit) { # nolint: object_name_linter.
  list(estimated = describe_correlations(fit), assumed = describe_independence(fit))
}

#' @export
print.cyclelife_competing <- function(x, ...) {
  fit <- check_fit(x)
  say("The first failure among ", length(fit$causes), " causes, in ", clock_unit(fit$design))
  for (cause in causes_of(fit)) {
    say_item(paste0(
      cause$name, ": ", deparse1(formula(cause$fit)),
      if (!is.null(cause$threshold)) paste(", with failure at", cause$threshold),
      if (cause$per_pack) ", once in a pack"
    ))
  }
  cat("
")
  for (line in unlist(dependence_notes(fit))) say(line)
  count <- length(fit[["warnings"]])
  if (count > 0) say("The fits gave ", counted(count, "warning"), "; see summary().")
  invisible(x)
}

#' @export
summary.cyclelife_competing <- function(object, newdata = NULL, level = 0.95, ...) {
  check_no_dots(...)
  object <- check_fit(object)
  lives <- b_life(object, newdata, c(0.1, 0.5), level = level)
  structure(
    list(fit = object, life = lives, coefficients = tidy(object, level)),
    class = "cyclelife_competing_summary"
  )
}

#' @export
print.cyclelife_competing_summary <- function(x, ...) {
  print(x$fit)
  show_table(x$life, "The time by which a share p has failed:")
  show_table(x$coefficients, "Coefficients:", 3, most = Inf)
  say_item(x$fit[["warnings"]])
  invisible(x)
}
