set.seed(1)

# Its activation energy is not the assumed one.
drive_at <- function(ambient, ...) plain_drive(ambient = ambient, activation = 2400, ...)
tests <- lapply(c(-10, 25, 5), drive_at)
three <- esc(tests, exact_curve(), order = 2)
warm <- esc(tests[[2]], exact_curve(), order = 2)
cold <- drive_at(-5)
late <- subset(cold, soc < 0.75)

test_that("three temperatures give the activation energy, the heating and the voltage between", {
  expect_close(coef(three)[["activation_ev"]], 2400 * 8.617333e-5, 0.04)
  expect_close(unlist(three$thermal[c("heating", "cooling_time")]), c(10, 500), 0.06)
  expect_lt(sqrt(mean(augment(three, cold)$.resid^2)), 0.005)
  expect_equal(coef(esc(rev(tests), exact_curve(), order = 2)), coef(three), tolerance = 1e-6)
  expect_match(printed(three), "activation energy is fitted")
})

test_that("one temperature scales the resistances by the stated law", {
  expect_match(printed(warm), "activation energy is assumed")
  own <- coef(warm)[["temperature_c"]]
  step <- function(celsius) {
    rows <- data.frame(time_s = 0, current_a = c(0, -1), temperature_c = celsius)
    diff(quietly(predict(warm, rows))$.pred)
  }
  expect_equal(step(0) / step(own), exp(3000 * (1 / 273.15 - 1 / (own + 273.15))))
})

test_that("a cold cell is tracked; beyond the fitted range with a warning and a wider band", {
  expect_no_warning(inside <- estimate_soc(three, late, initial_soc = 0.45))
  expect_caution(beyond <- estimate_soc(warm, late, initial_soc = 0.45), "was fitted at 25 to")
  scores <- lapply(list(inside, beyond), function(found) {
    score(found[-(1:150), ], late$soc[-(1:150)])
  })
  expect_lt(scores[[1]]$rmse, 0.01)
  expect_lt(scores[[2]]$rmse, 0.03)
  expect_gt(min(scores[[1]]$picp, scores[[2]]$picp), 0.95)
  expect_gt(scores[[2]]$mpiw, 2 * scores[[1]]$mpiw)
})

test_that("the forecast follows a cell that warms itself, and widens beyond what was fitted", {
  steady <- plain_cell(seq(0, 2600, 5), rep(-2.5, 521), ambient = -10, activation = 2400)
  truth <- steady$time_s[steady$voltage_v <= 3.15][[1]]
  forecast <- function(model, ...) end_of_discharge(model, steady, 3.15, 0.9, load = -2.5, ...)
  expect_close(forecast(three)$.pred[[10]], truth, 0.04)
  unwarmed <- three
  unwarmed$thermal$heating <- 0
  expect_lt(forecast(unwarmed)$.pred[[10]], 0.85 * truth)

  expect_caution(beyond <- forecast(warm), "intervals are wider")
  expect_true(all(covers(beyond, truth)))
  told <- warm
  told$thermal$range[[1]] <- -10
  width <- function(found) (found$.pred_upper - found$.pred_lower)[[100]]
  expect_gt(width(beyond), width(forecast(told)) + 0.3 * truth)
})

test_that("a temperature that is absent, wrong or of no use is reported", {
  bare <- tests[[2]][1:3]
  expect_no_warning(found <- estimate_soc(warm, bare))
  expect_gt(mean(covers(found, tests[[2]]$soc)), 0.95)
  expect_identical(estimate_soc(warm, cbind(bare, temperature_c = NA)), found)
  expect_caution(estimate_soc(three, bare), "taken to be at 2")
  unknowing <- esc(bare, exact_curve(), order = 1)
  expect_caution(estimate_soc(unknowing, cbind(bare, temperature_c = 0)), "does not know")
  expect_caution(predict(warm, cold), "voltages may be far off")
  loose <- transform(cold, temperature_c = replace(temperature_c, 9, -273))
  expect_caution(found <- estimate_soc(three, loose), "Row 9 has no possible temperature")
  expect_equal(found$.pred, estimate_soc(three, cold)$.pred, tolerance = 1e-4)
  expect_caution(estimate_soc(warm, cbind(bare, temperature_c = 298)), "such as 298")
  expect_caution(estimate_soc(warm, cbind(bare, temperature_c = "room")), "holds text")
  expect_refusal(esc(list(cold, bare), exact_curve()), "Test 2 has no")
})
