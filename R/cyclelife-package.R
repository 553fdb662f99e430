#' @section Options:
#' `cyclelife.threads` sets the number of threads for calls that are not given
#' a `threads` argument. The default is 2. Results never depend on it.
#'
#' A call that would need more than `cyclelife.max_gb` gigabytes of memory (8 by
#' default) is refused before it starts.
#'
#' [read_cycles()] describes the options that limit the size of files.
#'
#' Calls that refit a model many times run through the future framework, so
#' `future::plan()` spreads them over processes or machines, and
#' `progressr::with_progress()` shows their progress.
#'
#' @section Conditions:
#' Errors have class `cyclelife_error`, and warnings `cyclelife_warning`.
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
