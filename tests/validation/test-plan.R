width_of <- function(found) found$conf.high - found$conf.low

record_ratios <- function(case, ratios, ...) {
  recorded("planning", case, c(
    count = length(ratios), median = median(ratios), least = min(ratios), most = max(ratios), ...
  ))
}

test_that("a plan from a pilot keeps its promise in new tests of the true process", {
  set.seed(1)
  use <- data.frame(temperature_c = 30)
  count <- sized(14, 200)
  levels <- rep(c(35, 45, 55), each = 3)
  real <- do.call(rbind, each_of(seq_len(count), function(k) {
    quietly(
      eop(degradation_model(by_storage, storage_test(levels, 0:8 * 50), "days"), 0.8, use, 0.9)
    )
  }))
  promised <- replicate(sized(1, 5), {
    pilot <- degradation_model(by_storage, storage_test(rep(levels, 2)), "days")
    plan_test(pilot, 0.8, use, c(35, 45, 55), 3, 400, level = 0.9, every = 50)$width
  })
  ratios <- promised / median(width_of(real))
  for (ratio in ratios) expect_between(ratio, 0.7, 1.4)
  covered <- real$conf.low < storage_life(30) & storage_life(30) < real$conf.high
  record_ratios("storage", ratios, tests = count, coverage = mean(covered))
  expect_gte(mean(covered), 0.85)
})

test_that("the refits' short chains give the widths of full fits", {
  set.seed(1)
  use <- data.frame(temperature_c = 30)
  planner <- new_planner(
    degradation_model(by_storage, storage_test(), "days"), 0.8, use, NULL, NULL, 400
  )
  plan <- list(rows = 1:3, counts = rep(3, 3), times = planner$times(400, 50))
  ratios <- unlist(each_of(seq_len(sized(10, 100)), function(k) {
    test <- planner$draw(planner$usual$levels)$run(plan)
    full <- quietly(
      eop(degradation_model(.response ~ arrhenius(temperature_c), test, "days"), 0.8, use, 0.9)
    )
    diff(planner$analyse(test, list(c(0.05, 0.95)))[2:3]) / width_of(full)
  }))
  expect_between(record_ratios("short chains", ratios, sd = sd(ratios))[["median"]], 0.9, 1.1)
})

test_that("a plan from half of TBSI's cells promises what the other half gives", {
  set.seed(1)
  cells <- read_tbsi()
  formula <- capacity_ah / nominal_ah ~ arrhenius(temperature_c)
  use <- data.frame(temperature_c = 25)
  first <- cells[!duplicated(cells$cell), ]
  ratios <- replicate(sized(1, 10), {
    piloted <- first$cell[stratified_sample(first$temperature_c, 16)]
    other <- subset(cells, !cell %in% piloted & cycle <= 700)
    counts <- table(subset(first, !cell %in% piloted)$temperature_c)
    split <- data.frame(temperature_c = as.numeric(names(counts)), cells = as.vector(counts))
    pilot <- quietly(degradation_model(formula, subset(cells, cell %in% piloted)))
    plan <- plan_test(
      pilot, 0.8, use, split, cycles = 700, level = 0.9, simulations = sized(10, 30)
    )
    plan$width / width_of(quietly(eop(degradation_model(formula, other), 0.8, use, 0.9)))
  })
  # The target is for the median of ten splits, about which one split scatters by a fifth.
  expect_between(record_ratios("TBSI", ratios)[["median"]], sized(0.45, 0.6), 1.6)
})

test_that("the narrowing that is promised at a third of Naumann's test comes about", {
  set.seed(1)
  study <- read_study("naumann", "capacity_rel", "arrhenius(temperature_c) + soc", 0.95)
  end <- max(study$cells$days)
  early <- subset(study$cells, days <= end / 3)
  fits <- lapply(
    list(early, study$cells), degradation_model, formula = study$formula, time = "days"
  )
  # Tested conditions and others, each with a threshold that the whole test can speak of.
  questions <- data.frame(
    temperature_c = c(25, 40, 25, 30, 60, 10, 20), soc = c(0.5, 0.5, 1, 0.8, 0.5, 0.5, 0.3),
    threshold = c(0.95, 0.9, 0.9, 0.9, 0.8, 0.95, 0.95)
  )
  ratios <- vapply(seq_len(sized(1, 7)), function(row) {
    question <- questions[row, ]
    spread <- function(fit) {
      with(quietly(eop(fit, question$threshold, question, 0.9)), log(conf.high / conf.low))
    }
    more <- end - max(early$days)
    plan <- quietly(plan_extension(
      fits[[1]], question$threshold, question, more, cells = 0, level = 0.9,
      every = more / (length(unique(study$cells$days)) - length(unique(early$days))),
      simulations = sized(10, 30)
    ))
    came <- spread(fits[[2]]) / spread(fits[[1]])
    measured("promised and real narrowing", c(plan$narrowing[[2]], came))
    plan$narrowing[[2]] / came
  }, 0)
  expect_between(record_ratios("Naumann", ratios)[["median"]], 0.6, 1.6)
})

# With simulations of its own, plan_optimal() lets a wider design give way to the equal split. So
# the search's designs are taken without them, and judged by simulations that took no part in it.
widths_over_equal_split <- function(planner, plan, times, simulations) {
  designs <- tidy(plan)
  measured("best design", subset(designs, plan == "best")[-1])
  levels <- unique(designs["temperature_c"])
  runs <- lapply(split(designs, factor(designs$plan, unique(designs$plan))), function(design) {
    rows <- match(design$temperature_c, levels$temperature_c)
    list(rows = rows, counts = design$cells, times = times)
  })
  expect_false(identical(runs$best, runs$`equal split`))
  runs <- runs[c("best", if (is.null(planner$usual$every)) "compromise", "equal split")]
  found <- simulate_tests(
    planner, \() planner$draw(levels), lapply(runs, run_of), list(c(0.05, 0.95)), simulations, NULL
  )
  widths <- setNames(vapply(found, function(one) median(one[, 4] - one[, 3]), 0), names(runs))
  head(widths, -1) / widths[["equal split"]]
}

test_that("when simulated, the best design for lives is far more precise than the equal split", {
  set.seed(1)
  plan <- plan_optimal(adhesive(), channels = 300, cycles = 183, p = 0.1, simulations = 0)
  planner <- new_planner(adhesive(), NULL, NULL, 0.1, NULL, 400)
  ratios <- widths_over_equal_split(planner, plan, planner$times(183, NULL), sized(50, 1000))
  expect_lt(max(recorded("best design", "adhesive", ratios)), 0.85)
})

storage_ratio <- function(lowest, prior, simulations) {
  cells <- storage_test(rep(c(35, 45, 55), each = 6))
  pilot <- degradation_model(by_storage, cells, "days", prior = prior)
  use <- data.frame(temperature_c = 25)
  plan <- plan_optimal(pilot, 0.8, use, 12, 400, 55, lowest, simulations = 0)
  planner <- new_planner(pilot, 0.8, use, NULL, NULL, 400)
  widths_over_equal_split(planner, plan, planner$times(400, 50), simulations)
}

test_that("with an exact relationship, the best design for storage beats the equal split", {
  set.seed(1)
  ratio <- storage_ratio(35, degradation_prior(lack_of_fit = 0), sized(24, 100))
  expect_lt(recorded("best design", "storage, exact relationship", ratio), 1)
})

# The search takes the size of the lack of fit as known, and an equal split learns it best.
test_that("target missed: under a lack of fit, the searched design about ties the equal split", {
  set.seed(1)
  for (lowest in sized(25, c(35, 25))) {
    ratio <- storage_ratio(lowest, degradation_prior(), sized(16, 100))
    # The short run resolves a ratio of medians to about a tenth.
    expect_lt(recorded("best design", paste("storage from", lowest), ratio), sized(1.3, 1.15))
  }
})
