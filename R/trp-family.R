# A family names a trend, a renewal distribution and the link from coefficients to a process.

trp_family <- function(trend, renewal) {
  list(
    trend = check_choice(trend, c("loglinear", "power", "constant")),
    renewal = check_choice(renewal, c("normal", "lognormal", "weibull", "exponential", "gamma")),
    link = "log"
  )
}

atrp_family <- function(model) {
  list(trend = "loglinear", renewal = "normal", link = c("identity", "mean")[[model]])
}

atrp_terms <- function(columns) paste0(rep(c("a", "b", "c"), each = columns), seq_len(columns) - 1)

spread_term <- function(family) {
  switch(family$renewal, normal = , lognormal = "sigma", weibull = , gamma = "shape")
}

trp_terms <- function(family) c("a", if (family$trend != "constant") "b", spread_term(family))

trend_names <- c(loglinear = "log-linear", power = "power-law", constant = "constant")

describe_family <- function(family) {
  if (family$link != "log") {
    return(paste("Accelerated trend-renewal process, model", 1 + (family$link == "mean")))
  }
  trend <- trend_names[[family$trend]]
  renewal <- sub("weibull", "Weibull", family$renewal)
  paste0("Trend-renewal process with ", trend, " trend and ", renewal, " renewals")
}

# The columns a, b and spread for each row of `coefficients` at each row of the design matrix `x`.
# One of the two has a single row.
process_parameters <- function(family, coefficients, x) {
  coefficients <- rbind(coefficients)
  if (family$link == "log") {
    column <- function(term, fixed) {
      present <- isTRUE(term %in% colnames(coefficients))
      as.vector(
        outer(if (present) coefficients[, term] else rep(fixed, nrow(coefficients)), x[, 1])
      )
    }
    return(cbind(a = column("a"), b = column("b", 0), spread = column(spread_term(family), 1)))
  }
  block <- function(k) {
    as.vector(tcrossprod(coefficients[, (k - 1) * ncol(x) + seq_len(ncol(x)), drop = FALSE], x))
  }
  if (family$link == "identity") {
    return(cbind(a = block(1), b = block(2), spread = block(3)))
  }
  spread <- exp(-block(3))
  cbind(a = block(1) * spread, b = block(2), spread = spread)
}

# The same for refitted coefficients, under which a linear sigma may pass zero by chance.
drawn_processes <- function(family, coefficients, x) {
  processes <- process_parameters(family, coefficients, x)
  processes[, "spread"] <- abs(processes[, "spread"])
  processes
}

# The fit's processes at the rows of `newdata`, which must stay inside the parameter space.
checked_processes <- function(fit, x, newdata) {
  processes <- process_parameters(fit$family, fit$coefficients, x)
  for (parameter in c("a", "spread")) {
    row <- which(processes[, parameter] <= 0)[1]
    if (!is.na(row)) {
      name <- c(a = "The trend's level a", spread = "The standard deviation sigma")[[parameter]]
      stop_cyclelife(
        "{name} extrapolates to {format_number(processes[row, parameter])} at
         {stress_labels(newdata[row, fit$design$variables, drop = FALSE])}, but must be positive.",
        i = "Predict nearer to the tested stresses, or transform the stress in the formula.",
        i = if (parameter == "spread") "With {.code model = 2}, sigma is always positive."
      )
    }
  }
  processes
}
