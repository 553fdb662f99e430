# The curves of fits that were saved in format 1, against plain R that shares nothing with them.
set.seed(1)

knots <- htrp_knots_cpp()
executor <- new_executor(1)

cohort_of <- function(parameters, kind = "knee", start = 0, curve = 1L) {
  list(
    trend = list(kind = kind, anchor = 0.15), start = start, curve = curve,
    parameters = matrix(parameters), errors = matrix(c(0.01, 20, 0.001)), history = matrix(0, 0, 5)
  )
}

plain_age <- function(loss, parameters) {
  exponent <- approxfun(log(knots), exp(parameters[-(1:2)]), rule = 2)
  grid <- seq(log(0.15), log(loss), length.out = 20001)
  exp(parameters[[2]] + sum(exponent((grid[-1] + grid[-20001]) / 2) * diff(grid)))
}

test_that("the knee curve is the integral of its exponent, both ways", {
  set.seed(1)
  for (case in 1:10) {
    parameters <- c(0.1, log(800), rnorm(8, sd = 0.5))
    losses <- c(0.003, 0.04, 0.15, 0.3, 0.5)
    ages <- vapply(losses, plain_age, 0, parameters)
    cohort <- cohort_of(parameters)
    expect_close(0.1 - htrp_capacities_cpp(cohort, ages, "none", 1, executor), losses, 1e-5)
    expect_close(htrp_lives_cpp(cohort, 0.1 - 0.3, 0, 1, executor), ages[[4]], 1e-5)
  }
})

test_that("the paper's trends are the capacity of their processes", {
  ages <- c(10, 300, 2000)
  # With the trend a exp(b t), gap i is 1 / (a + b i).
  found <- exp(
    htrp_capacities_cpp(cohort_of(c(0, log(500)), "loglinear"), ages, "none", 1, executor)
  )
  expect_close(found, 1 / (1 + expm1(0.15) / 500 * ages), 1e-12)
  found <- htrp_capacities_cpp(cohort_of(c(0, log(500), 0.3), "power"), ages, "none", 1, executor)
  expect_equal(diff(drop(found)) / diff(log(ages)), rep(-0.05 / exp(0.3), 2))
})

test_that("under step stress the shares of life add up", {
  shape <- seq(0.5, -0.9, length.out = 8)
  cohort <- cohort_of(
    c(0, log(1000), shape, 0, log(400), shape), start = c(0, 500, 600), curve = c(1L, 2L, 1L)
  )
  # Half, then a quarter, and the last quarter takes 250 cycles.
  expect_equal(htrp_lives_cpp(cohort, -0.15, 0, 1, executor), 850)
})
