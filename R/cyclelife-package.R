#' @section Options:
#' `cyclelife.threads` sets the number of threads for calls that are not given
#' a `threads` argument. The default is 2. Results never depend on it.
#'
#' A call that would need more than `cyclelife.max_gb` gigabytes of memory (8 by
#' default) is refused before it starts.
#'
#' [read_cycles()] describes the options that limit the size of files.
#'
#' Calls that refit a model many times, or forecast a fleet, run through the future framework, so
#' `future::plan()` spreads them over processes or machines, and
#' `progressr::with_progress()` shows the workers' progress; see `vignette("scale")`.
#' The workers get the package's options.
#'
#' @section Conditions:
#' Errors have class `cyclelife_error`, warnings `cyclelife_warning`, and messages
#' `cyclelife_message`. Some have a second class, to catch them apart:
#'
#' | Class | Cause |
#' |---|---|
#' | `cyclelife_convergence` | a fit did not converge, or its chains did not mix |
#' | `cyclelife_damaged` | a fit has lost a part |
#' | `cyclelife_worker` | a worker process died |
#' | `cyclelife_unsupported` | the question lies far beyond the data |
#' | `cyclelife_caveat` | an answer rests on few cells, or does not follow a stress that was given |
#' | `cyclelife_held_profile` | most of a life lies past the last row of a profile |
#' | `cyclelife_sudden` | sudden failures decide an answer |
#' | `cyclelife_field` | the field contradicts the laboratory, or its claims are not those of wear |
#' | `cyclelife_few_cells` | too few cells calibrate the level, or show how cells differ |
#' | `cyclelife_few_failures` | too few failures for an estimate, or for Wald's limits |
#' | `cyclelife_shift` | new cells are unlike those of the fit |
#' | `cyclelife_screened` | rows were set aside; see [histories] |
#' | `cyclelife_interpolated` | a model that needs every cycle was given far fewer |
#'
#' @section Saved fits:
#' A fit is a plain list, so [saveRDS()] keeps it, and later versions of the package
#' read it. It records the sizes of its parts, and is refused if one is absent, resized
#' or has gained missing values. A changed number passes, since that may be on purpose.
#'
#' @keywords internal
#' @useDynLib cyclelife, .registration = TRUE
#' @importFrom Rcpp sourceCpp
#' @importFrom RcppParallel RcppParallelLibs
#' @importFrom rlang .data %||%
#' @importFrom stats coef vcov confint logLik nobs fitted residuals predict simulate formula
"_PACKAGE"

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment

#' @importFrom ggplot2 autoplot
#' @export
ggplot2::autoplot

#' @importFrom posterior as_draws
#' @export
posterior::as_draws
