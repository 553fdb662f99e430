# Whether the draws are the posterior's. Stan and the full calibration run under LONG=1.

# Calibration needs a prior that does not move with the data, and from which every draw is a
# possible test. So one study fixes the hierarchy, and its vague priors are narrowed.
narrowed_study <- function() {
  prior <- degradation_prior(date_error = 0.001, chamber_error = 0.001)
  study <- unsampled(by_storage, storage_test(rep(c(35, 45, 55), 2), 0:4 * 150), prior = prior)
  study$hierarchy$shared <- lapply(study$hierarchy$shared, function(block) {
    on_shape <- any(block$directions[study$hierarchy$parameters$role == "shape", ] != 0)
    if (block$scale == "known") block$directions <- block$directions * if (on_shape) 0.3 else 0.05
    block
  })
  study
}

# The ranks of a draw from the prior among 99 posterior draws, given data from plain R.
calibration_ranks <- function(study) {
  problem <- core_problem(study$hierarchy, study$sites, study$records)
  scales <- oracle_scales(study, rnorm(sum(problem$scales$sdlog > 0)))
  shared <- rnorm(nrow(problem$features), sd = scales[problem$shared_scale])
  own_sd <- scales[problem$cell_scale]
  own <- replicate(length(study$cells), rnorm(length(own_sd), sd = own_sd))
  values <- lapply(oracle_cells(study, scales, shared, own), function(moments) {
    errors <- drop(rnorm(length(moments$mean)) %*% chol(moments$covariance))
    moments$mean + errors * sqrt(15 / rchisq(1, 15))
  })
  study$records$observations$value <- unlist(values, use.names = FALSE)
  quantities <- function(draws) {
    study$draws <- draws
    cbind(watched_draws(study), first_cell = draws$cells[1, 1, ])
  }
  found <- sample_posterior(study, 1000, sample.int(1e6, 1), new_executor(1))
  drawn <- quantities(found$cell_draws)[1:99 * 10, ]
  true_draw <- lapply(list(scales = scales, shared = shared, cells = own), matrix)
  truth <- quantities(named_draws(study, true_draw))
  rowSums(t(drawn) < truth[1, ])
}

test_that("simulation-based calibration finds uniform ranks", {
  set.seed(1)
  study <- narrowed_study()
  ranks <- do.call(rbind, each_of(seq_len(sized(30, 500)), function(k) calibration_ranks(study)))
  bins <- sized(4, 10)
  p_values <- apply(ranks, 2, \(x) chisq.test(tabulate(x %/% (100 / bins) + 1, bins))$p.value)
  inside <- mean(ranks >= 5 & ranks < 95)
  recorded("inference", "calibration", c(
    studies = nrow(ranks), quantities = ncol(ranks), `least p` = min(p_values), inside = inside
  ))
  expect_gt(min(p_values), 0.01 / ncol(ranks))
  expect_between(inside, sized(0.84, 0.885), sized(0.96, 0.915))
})

# The scales have long upper tails, whose points no feasible run fixes, so their logs are compared.
comparable_draws <- function(fit) {
  draws <- reported_draws(fit)
  scales <- grepl("^(sd_|sigma|memory)", colnames(draws))
  draws[, scales] <- log(draws[, scales])
  draws
}

if (sized(FALSE, TRUE)) {
  test_that("the same model in Stan agrees", {
    skip_if_not_installed("rstan")
    model <- compile_stan("degradation.stan")
    points <- function(draws) apply(draws, 2, quantile, c(0.05, 0.5, 0.95))
    studies <- stan_studies()
    for (name in names(studies)) {
      study <- studies[[name]]
      set.seed(1)
      fit <- degradation_model(study$formula, study$data, study$time, prior = study$prior)
      ours <- comparable_draws(fit)
      theirs <- comparable_draws(refit_in_stan(fit, model, draws = 1500))
      expect_gte(measured("Stan's least effective sample size", least_ess(theirs)), 400)
      gap <- function(draws) max(abs(t(points(draws) - points(theirs))) / apply(theirs, 2, sd))
      # A long run, so that Monte Carlo error in the tails is not taken for a difference.
      long <- comparable_draws(update(fit, draws = 8000))
      found <- recorded("inference", name, c(
        `long gap` = gap(long), gap = gap(ours), ess = least_ess(ours),
        rhat = max(mixing_of(ours)$rhat)
      ))
      expect_false("convergence" %in% names(fit$warnings))
      expect_gte(found[["ess"]], 100)
      expect_lt(found[["rhat"]], 1.05)
      expect_lt(found[["long gap"]], 0.25)
    }
  })
}
