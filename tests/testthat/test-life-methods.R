# What the models of an accelerated test share, beyond the contract.
set.seed(1)

fits <- life_fits()
rows <- data.frame(note = "x", cycle = c(200, 300, 400, 200), discharge_c = c(3, NA, 2, 3))

for (name in names(fits)) {
  fit <- fits[[name]]
  has_stress <- length(fit$design$variables) > 0

  test_that(paste(name, "gives one prediction for each row, in each form"), {
    for (what in c("life", "capacity")) {
      ask <- function(data, ...) {
        without_rejection(predict(fit, data, threshold = 0.97, what = what, ...))
      }
      interval <- ask(rows, level = 0.8)
      expect_named(interval, c(".pred", ".pred_lower", ".pred_upper"))
      expect_equal(is.na(interval$.pred), has_stress & is.na(rows$discharge_c))
      expect_true(
        all(interval[[2]] <= interval[[1]] & interval[[1]] <= interval[[3]], na.rm = TRUE)
      )
      expect_equal(ask(rev(rows)[3, ], level = 0.8), interval[3, ], ignore_attr = TRUE)
      expect_equal(ask(rows[0, ]), interval[0, ])
      expect_equal(is.na(ask(rows[2, ])$.pred), has_stress)
      quantiles <- ask(rows, type = "quantile", probs = c(0.9, 0.1))
      expect_equal(quantiles, as.matrix(interval[3:2]), ignore_attr = TRUE)
      distribution <- ask(rows, type = "distribution")
      expect_equal(quantile(distribution, 0.1), interval$.pred_lower, tolerance = 0.005)
      expect_length(ask(rows[0, ], type = "distribution"), 0)
    }
    expect_refusal(predict(fit, rows), "`threshold` is missing")
    expect_refusal(predict(fit, use, what = "capacity"), 'no column "cycle"')
    expect_refusal(predict(fit, rows, treshold = 1), "Unknown argument")
  })

  test_that(paste(name, "has the usual verbs"), {
    expect_equal(dim(vcov(fit)), rep(length(coef(fit)), 2))
    expect_equal(rownames(confint(fit)), names(coef(fit)))
    expect_equal(tidy(fit)$estimate, unname(coef(fit)))
    expect_equal(glance(fit)$nobs, nobs(fit))
    expect_equal(augment(fit)$.observed, fitted(fit) + residuals(fit))
    expect_match(printed(summary(fit, threshold = 0.97)), "Typical life")
    expect_draws(autoplot(fit, threshold = 0.97, newdata = rows))
  })
}

test_that("a fit carries no environment of its caller", {
  make <- function() {
    ballast <- runif(1e6)
    nominal <- 2
    do.call(atrp, list(capacity_ah / nominal ~ discharge_c, quote(simulated_test), group = 10))
  }
  fit <- make()
  expect_lt(length(serialize(fit, NULL)), 1e6)
  expect_equal(coef(update(fit, . ~ ., burn_in = 70, data = transform(simulated_test))),
               coef(fit_example()))
})
