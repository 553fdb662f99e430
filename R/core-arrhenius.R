#' The Arrhenius term
#'
#' Turns a temperature into \eqn{1 / (k T)}, with Boltzmann's constant \eqn{k} in
#' eV per kelvin. In the formula of [degradation_model()] or [life_model()], its coefficient
#' is the activation energy in eV.
#'
#' The models know this term's unit, and so that temperatures which lie close together say little
#' about a bend of the law. They recognise it by its values and not by its name: a function of your
#' own, or `I(11604.5 / (temperature_c + 273.15))`, gets the same prior. So does a multiple of it,
#' if the column is in degrees Celsius. A column that was transformed beforehand has no known unit,
#' and its lack of fit is scaled to its tested range, so transform it in the formula.
#'
#' @param x A numeric vector of temperatures.
#' @param unit A string: `"C"` for degrees Celsius, or `"K"` for kelvins.
#' @return A numeric vector, in 1 / eV.
#' @examples
#' # With an activation energy of 0.4 eV, life at 25 C is this many times that at 45 C:
#' exp(0.4 * (arrhenius(25) - arrhenius(45)))
#' @export
arrhenius <- function(x, unit = "C") {
  x <- plain_vector(x)
  if (inherits(x, "units")) {
    return(arrhenius(in_units(x, "K", "x"), "K"))
  }
  check_that(is.numeric(x) || all(is.na(x)), x, "numeric", "x")
  kelvin <- x + if (check_choice(unit, c("C", "K")) == "C") 273.15 else 0
  # Electronics are aged at up to 250 C, and kelvins taken for Celsius lie above that.
  implausible <- which(kelvin < 150 | kelvin > 273.15 + 250)
  if (length(implausible) > 0) {
    stop_cyclelife(
      "No test runs at a temperature of {some(x[implausible[[1]]])} {unit}.",
      i = "Check {.arg unit} in {.fn arrhenius}: it is \"C\" or \"K\"."
    )
  }
  1 / (boltzmann_ev * kelvin)
}

boltzmann_ev <- 8.617333262e-5
