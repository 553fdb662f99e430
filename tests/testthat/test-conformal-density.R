inside <- function(set, t) vapply(t, function(x) any(set$lower <= x & x <= set$upper), NA)

test_that("the full set equals brute force, and the fast set holds it", {
  set.seed(1)
  for (run in 1:12) {
    x <- c(rnorm(25), 6 + rt(14, 2))
    width <- c(0.15, 0.5, 3)[[run %% 3 + 1]]
    level <- sample(c(0.55, 0.8, 0.9), 1)
    grid <- runif(300, -5, 12)
    kept <- sapply(grid, function(t) {
      kernels <- dnorm(outer(c(x, t), c(x, t), "-") / width)
      density <- rowSums(kernels - diag(diag(kernels)))
      sum(density <= density[[40]]) > 40 * (1 - level) + 1e-9
    })
    expect_equal(inside(kde_conformal(x, level, bandwidth = width), grid), kept)
    fast <- inside(kde_conformal(x, level, "fast", width), grid)
    own <- sort(rowMeans(dnorm(outer(x, x, "-") / width)))[[floor(40 * (1 - level) + 1e-9)]]
    if (width > 0.2) {
      expect_equal(fast, rowMeans(dnorm(outer(grid, x, "-") / width)) >= own - dnorm(0) / 39)
    }
    expect_true(all(fast[kept]))
  }
})

test_that("it covers its level for any shape, with its own bandwidth", {
  set.seed(1)
  shapes <- list(rnorm, rlnorm, rcauchy, function(n) rnorm(n, 8 * rbinom(n, 1, 0.5)))
  for (draw in shapes) {
    for (size in c(9, 38)) {
      # Both sizes have a whole rank, so the coverage is exactly 0.8, give or take 0.008.
      coverage <- mean(replicate(200, mean(inside(kde_conformal(draw(size), 0.8), draw(100)))))
      expect_between(coverage, 0.775, 0.83)
    }
  }
  expect_equal(nrow(kde_conformal(shapes[[4]](400), 0.9)), 2)
})

test_that("few points, ties, parts, groups and updates have defined results", {
  set.seed(1)
  x <- rnorm(100)
  expect_caution(whole <- kde_conformal(x[1:18]), "needs 19 points")
  expect_equal(unlist(whole), c(lower = -Inf, upper = Inf))
  expect_true(all(is.finite(unlist(kde_conformal(x[1:19])))))
  expect_equal(unlist(kde_conformal(rep(2, 50))), c(lower = 2, upper = 2))
  expect_equal(update(kde_conformal(x[1:60]), x[61:100]), kde_conformal(x))
  expect_equal(unlist(kde_conformal(1000 * x + 5)), 1000 * unlist(kde_conformal(x)) + 5)
  local <- kde_conformal(x, 0.8, breaks = 0)
  expect_equal(max(local$upper), max(kde_conformal(x[x > 0], 0.8)$upper))
  expect_caution(open <- kde_conformal(x, 0.8, breaks = 5), "such a part")
  expect_equal(open$lower[[nrow(open)]], 5)
  grouped <- kde_conformal(c(x, x + 10), by = rep(c("a", "b"), each = 100))
  expect_equal(grouped$upper[grouped$by == "b"], kde_conformal(x)$upper + 10)
  expect_draws(autoplot(grouped))
  expect_refusal(kde_conformal(c(x, NA)), "Value 101")
})

test_that("stated intervals are checked as by the binomial test, and a unit counts once", {
  stated <- data.frame(lower = rep(0, 40), upper = 32.5)
  peer <- binom.test(32, 40, 0.9, "less")
  found <- check_intervals(stated, 1:40, 0.9)
  expect_equal(
    unlist(found), c(40, 0.8, binom.test(32, 40)$conf.int, 0, 0.2, peer$p.value), ignore_attr = TRUE
  )
  expect_equal(check_intervals(stated[rep(1:40, 5), ], rep(1:40, 5), 0.9, rep(1:40, 5)), found)
})

test_that("the sets of a large sample end where the plain sums of kernels say", {
  set.seed(1)
  x <- c(rnorm(1500), 9 + rexp(499), 40)
  for (width in c(0.05, 0.4, 30)) {
    kernels <- function(t) exp(-outer(t, x, "-")^2 / (2 * width^2))
    others <- rowSums(kernels(x)) - 1
    rank <- floor(2001 * 0.1)
    ends <- unlist(kde_conformal(x, 0.9, "fast", width))
    expect_close(rowSums(kernels(ends)), rep(sort(others)[[rank]], length(ends)), 1e-7)
    grid <- runif(200, -3, 13)
    kept <- apply(kernels(grid), 1, function(added) sum(others + added <= sum(added)) >= rank)
    expect_equal(inside(kde_conformal(x, 0.9, bandwidth = width), grid), kept)
  }
})
