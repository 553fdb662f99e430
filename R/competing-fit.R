#' The first of several ways to fail
#'
#' Joins fits into a model of the first failure: capacity with resistance, wear with a
#' [life_model()] of the electronics, or the failure modes of one table. [predict()], [eop()],
#' [b_life()], [reliability()], [compare_lives()], [warranty()], [verdict()] and [report()] work on
#' it, under duties and for packs. [cause_shares()] says which cause fails the units first.
#'
#' @section Dependence:
#' Where fits of [degradation_model()] share at least eight cells, their lives are joined by a
#' normal copula. Its correlation is that of the cells' lives within their conditions, as the cells
#' showed them or as their own records forecast them. Every interval carries its uncertainty. What
#' the fits leave unknown, such as the gap to service, is taken to be as much alike as their cells.
#'
#' **All other causes are assumed to be independent**, and the fit and its verdicts say so. A table
#' of failure modes shows only each unit's first failure, so it cannot tell. Fit each mode with the
#' other modes' failures as censored. For the first failure at the tested conditions that assumption
#' does no harm; for life without one of the modes, it may.
#'
#' @section Duties and packs:
#' A life model whose stress a duty varies ages at the mean of its rates (Miner's rule), and has no
#' gap to service. In a pack, the causes in `per_pack` strike once. Every other life model strikes
#' each cell, and the pack fails with the first.
#'
#' All limits are from the posterior. If every cause is a life model, the estimates are those of
#' maximum likelihood.
#'
#' @param ... Two or more fits from [degradation_model()] or [life_model()], named by their causes.
#'   At most four may be of the first kind. Their clocks must count the same thing, and the model
#'   has that of the first degradation model, or else of the first fit.
#' @param threshold A named numeric vector: the response at which each degradation model's cells
#'   have failed. Life models need none.
#' @param per_pack A character vector: the life models that are of a whole pack, and not of each of
#'   its cells. `NULL` means all of them if they are joined to a degradation model, and else none.
#' @return A fit of class `cyclelife_competing`, which holds the fits as `causes`. `tidy()` gives
#'   their coefficients and the correlations, `glance()` their count, and `augment()` their fitted
#'   values and residuals. For diagnostics and for [retention()], use each cause's own fit.
#' @examples
#' # Two failure modes of one table, with simulated lives
#' set.seed(1)
#' wear <- rweibull(100, 4, 1500)
#' seal <- rweibull(100, 0.9, 6000)
#' units <- data.frame(days = pmin(wear, seal), mode = ifelse(wear < seal, "wear", "seal"))
#' both <- competing_risks(
#'   wear = life_model(survival::Surv(days, mode == "wear") ~ 1, units),
#'   seal = life_model(survival::Surv(days, mode == "seal") ~ 1, units)
#' )
#' both
#' b_life(both, p = c(0.1, 0.5))
#' cause_shares(both, time = c(365, 1500))
#' @export
competing_risks <- function(..., threshold = NULL, per_pack = NULL) {
  causes <- check_causes(rlang::list2(...))
  is_worn <- vapply(causes, has_records, NA)
  leader <- causes[[which.max(is_worn)]]
  threshold <- cause_thresholds(causes[is_worn], threshold)
  per_pack <- per_pack %||% if (any(is_worn)) names(causes)[!is_worn]
  ok <- is.null(per_pack) || is.character(per_pack) && all(per_pack %in% names(causes)[!is_worn])
  check_that(ok, per_pack, "names of the life models", "per_pack")
  design <- leader$design
  design$variables <- unique(unlist(lapply(causes, function(x) x$design$variables))) %||%
    character()
  whole <- Find(function(x) all(condition_columns(design) %in% names(x$stress)), causes)
  fit <- list(
    causes = causes, threshold = threshold, per_pack = as.character(per_pack), design = design,
    clock_ratios = unlist(Map(clock_ratio, causes, names(causes), list(leader))),
    checkups = !any(is_worn) || on_checkups(leader)
  )
  fit$stress <- whole$stress[condition_columns(design)]
  fit$sampling <- if (any(is_worn)) leader$sampling["chains"]
  fit <- c(fit, correlate_causes(causes[is_worn], threshold))
  fit$warnings <- unlist(
    Map(about_cause, names(causes), lapply(causes, fit_warnings)), use.names = FALSE
  )
  fit$coefficients <- with(competing_table(fit), stats::setNames(estimate, term))
  new_fit(fit, "cyclelife_competing")
}

most_worn_causes <- 4

check_causes <- function(causes) {
  if (length(causes) < 2 || !rlang::is_named(causes) || anyDuplicated(names(causes))) {
    stop_cyclelife(
      "{.fn competing_risks} needs two fits or more, each with a name of its own.",
      i = "For example: {.code competing_risks(wear = fit1, seal = fit2)}."
    )
  }
  for (name in names(causes)) {
    cause <- causes[[name]]
    ok <- inherits(cause, "cyclelife_fit") && has_population(cause) && !has_causes(cause)
    check_that(ok, cause, "a fit from degradation_model() or life_model()", name)
  }
  causes <- lapply(causes, check_fit)
  if (sum(vapply(causes, has_records, NA)) > most_worn_causes) {
    stop_cyclelife("At most {most_worn_causes} degradation models can compete.")
  }
  causes
}

cause_thresholds <- function(worn, threshold) {
  if (is.list(threshold)) threshold <- unlist(threshold)
  if (length(worn) == 1 && is_number(threshold) && is.null(names(threshold))) {
    names(threshold) <- names(worn)
  }
  if (length(threshold) != length(worn) || !setequal(names(threshold), names(worn))) {
    stop_cyclelife(
      if (length(worn) > 0) {
        "{.arg threshold} needs one number for each of {some(names(worn))}, under that name."
      } else {
        "{.arg threshold} is not used: the lives of a {.fn life_model} have their own."
      },
      i = "For example: {.code threshold = c(capacity = 0.8, resistance = 1.5)}."
    )
  }
  for (name in names(worn)) check_threshold_side(worn[[name]], check_threshold(threshold[[name]]))
  threshold[names(worn)]
}

# How many units of the `leader`'s clock one of the cause's is.
clock_ratio <- function(cause, name, leader) {
  units <- c(clock_unit(cause$design), clock_unit(leader$design))
  ratio <- clock_days(cause$design) / clock_days(leader$design)
  is_alike <- units[[1]] == units[[2]] || all(vapply(units, names_efc, NA))
  if (is_alike || !has_records(cause) && !is.na(ratio)) {
    return(if (is_alike) 1 else ratio)
  }
  if (!"time units" %in% units) {
    stop_cyclelife(
      "The clock of {some(name)} counts {units[[1]]}, and that of the others {units[[2]]}.",
      i = "Fit them on one clock, or see {.fn convert_clock}."
    )
  }
  inform_cyclelife(
    "All lives are taken to be in {setdiff(units, 'time units')}.",
    i = "{.arg time_unit} in {.fn life_model} names their unit."
  )
  1
}

#' @export
has_population.cyclelife_competing <- function(fit) TRUE # nolint: object_name_linter.

#' @export
rival_fits.cyclelife_competing <- function(fit) { # nolint: object_name_linter.
  do.call(c, lapply(names(fit$causes), function(name) {
    rivals <- lapply(rival_fits(fit$causes[[name]]), function(rival) {
      fit$causes[[name]] <- rival
      with_outline(fit)
    })
    stats::setNames(rivals, paste(names(rivals), "for", name, recycle0 = TRUE))
  }))
}

# The units' first failures, if every cause was fitted to the same units.
#' @export
seen_lives.cyclelife_competing <- function(fit, threshold) { # nolint: object_name_linter.
  causes <- causes_of(check_fit(fit))
  seen <- lapply(causes, function(cause) seen_lives(cause$fit, cause$threshold))
  units <- Map(function(cause, x) {
    list(cause$fit[["cells"]] %||% x$lower, x$count, cause$ratio)
  }, causes, seen)
  whole <- Find(function(x) all(names(fit[["stress"]]) %in% names(x$stress)), seen)
  rows <- if (length(unique(units)) == 1) seq_along(whole$count) else integer()
  first <- function(end) do.call(pmin, unname(lapply(seen, function(x) x[[end]][rows])))
  list(
    stress = take_rows(whole$stress[names(fit[["stress"]])], rows), lower = first("lower"),
    upper = first("upper"), count = whole$count[rows], paper = seen[[1]]$paper
  )
}
