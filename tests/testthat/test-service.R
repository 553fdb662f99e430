fit <- fit_service(prior = degradation_prior(service = 0))
week <- simulated_service$log
climate <- simulated_service$climate
duty <- duty_cycle(week, climate = climate)

set.seed(1)
stored <- fit_storage(storage_test(rep(c(15, 35, 55), each = 3)))
without_gap <- with_outline(replace(stored, "prior", list(degradation_prior(service = 0))))
year <- data.frame(days = 0:364, temperature_c = 30 - 15 * cos(2 * pi * (0:364 + 0.5) / 365))

# A triangle about a state of charge of 0.5.
triangle <- function(dod, efc_a_day, charging = 0.5) {
  times <- dod / efc_a_day * c(0, charging, 1)
  days <- times[[3]] * 0:99 / 100
  data.frame(days, soc = approx(times, 0.5 + dod * c(-0.5, 0.5, -0.5), days)$y)
}

test_that("a duty's loss is within 2 % of stepping through every sample", {
  hourly <- week[seq(1, nrow(week), 4), ]
  steps <- oracle_steps(hourly$soc, 1)[rep_len(seq_len(nrow(hourly)), 8760), ]
  steps$temperature_c <- round(climate$temperature_c)
  days <- c(60, 200, 365, 900, 3650)
  expected <- oracle_service(fit, transform(steps, soc = round(soc, 2)), 1, days)
  found <- timetable_values(fit, duty_cycle(hourly, climate = round(climate)), days)
  expect_lt(max(abs(found / expected - 1)), 0.02)
  # The mean stress would not do, so the check can fail.
  seasonal <- oracle_service(stored, year, 24, days)
  expect_lt(max(abs(timetable_values(stored, duty_cycle(year), days) / seasonal - 1)), 0.01)
  expect_gt(
    seasonal[[5]] / timetable_values(stored, NULL, 3650, data.frame(temperature_c = 30)), 1.04
  )
})

test_that("on every other curve a duty agrees with the same seasons as steps", {
  quarters <- data.frame(days = 91.25 * 0:39, temperature_c = c(35, 45, 55, 45))
  for (curve in c("power", "linear", "loglinear", "saturating")) {
    other <- fit_storage(simulated_storage, curve = curve, draws = 100)
    days <- c(200, 1000, 3000)
    found <- timetable_values(other, duty_cycle(quarters[1:4, ]), days)
    expect_lt(max(abs(found / timetable_values(other, quarters, days) - 1)), 0.02, label = curve)
  }
})

test_that("a rising response has its worse share and its bound above", {
  cells <- transform(simulated_storage, ohm = 20 * (1 + 3 * (1 - capacity)))
  rising <- fit_storage(cells, ohm ~ arrhenius(temperature_c), draws = 100)
  ask <- function(...) retention(rising, data.frame(temperature_c = 45), 400, c(0.1, 0.5), ...)
  found <- ask(side = "upper", guarantee = 30)
  expect_gt(found$estimate[[1]], found$estimate[[2]])
  expect_equal(found$conf.high, ask(level = 0.9)$conf.high)
  expect_identical(found$holds, found$conf.high <= 30)
  expect_identical(found$conf.low, c(-Inf, -Inf))
  for (far in c(0.03, 30000)) expect_warning(ask(guarantee = far), "far from the response")
  expect_error(ask(side = "lower", guarantee = 30), "upper bound", class = "cyclelife_error")
})

test_that("the interval in service holds the simulated cell's true capacity", {
  mean_rate <- function(pieces, rate) {
    sum(pieces$amount * do.call(rate, pieces$stress[names(formals(rate))])) / duty$period
  }
  days <- c(730, 1825, 3650)
  truth <- service_capacity(
    days * mean_rate(duty$dwell, calendar_rate), days * mean_rate(duty$throughput, cycling_rate)
  )
  found <- predict(fit, data.frame(days), what = "response", profile = duty)
  expect_true(all(found$.pred_lower < truth & truth < found$.pred_upper))
  expect_equal(1 - found$.pred, 1 - truth, tolerance = 0.1)
  said <- paste(attr(found, "notes")$text, collapse = " ")
  calendar <- 0.1 * sqrt(3650 * mean_rate(duty$dwell, calendar_rate)) / (1 - truth[[3]])
  expect_equal(
    as.numeric(sub(".*Calendar ageing causes ([0-9]+) %.*", "\\1", said)), 100 * calendar,
    tolerance = 0.1
  )
})

test_that("a duty that repeats a tested cycle has that condition's life and interval", {
  for (dod in c(0.2, 0.9)) {
    condition <- data.frame(temperature_c = 40, soc = 0.5, dod, days = 1, efc = 2)
    repeated <- duty_cycle(triangle(dod, 2, charging = dod / 2))
    found <- predict(fit, condition[1], threshold = 0.85, profile = repeated)
    expect_equal(
      found, predict(fit, condition, threshold = 0.85), tolerance = 0.001, ignore_attr = TRUE
    )
  }
})

test_that("the gap to service is Student's t, for old fits too, and not for a profile", {
  constant <- data.frame(days = 0:1, temperature_c = 35)
  exact <- degradation_prior(lack_of_fit = 0, cell_life = 0)
  sure <- fit_storage(storage_test(), prior = exact, curve = "power")
  sure$prior$scales <- sure$prior$scales[sure$prior$scales$scale != "service", ]
  limits <- function(profile) {
    unlist(eop(with_outline(sure), 0.9, level = 0.9, profile = profile)[c("conf.low", "conf.high")])
  }
  expect_lt(diff(log(limits(constant))), 0.4)
  expect_equal(
    diff(log(unname(limits(duty_cycle(constant))))), 2 * 0.4 * qt(0.95, 4), tolerance = 0.04
  )
  gaps <- gap_quantiles(gap_priors(default_scales)["service_shared", ], 2000)
  shares <- c(0.75, 0.9, 0.975)
  expect_lt(max(abs(quantile(gaps, shares) / (0.4 * qt(shares, 4)) - 1)), 0.025)
})

test_that("retention, B-lives, reliability, the warranty and predictions are one distribution", {
  hot <- duty_cycle(transform(year, temperature_c = temperature_c + 10))
  mix <- duty_mix(list(duty_cycle(year), hot), c(0.7, 0.3))
  fixed <- fit_storage(transform(simulated_storage, capacity = ifelse(days == 0, 1, capacity)))
  for (pack in list(NULL, battery_pack(6, 3, c(temperature_c = 2)))) {
    ask <- function(verb, ...) quietly(verb(fixed, ..., profile = mix, pack = pack))
    life <- ask(b_life, p = 0.2, threshold = 0.85, level = 0.815)
    times <- c(life$estimate, life$conf.low)
    kept <- ask(retention, time = times, p = 0.2, level = 0.815)
    expect_equal(c(kept$estimate[[1]], kept$conf.low[[2]]), c(0.85, 0.85), tolerance = 0.002)
    working <- ask(reliability, time = times, threshold = 0.85, level = 0.815)
    expect_equal(c(working$estimate[[1]], working$conf.low[[2]]), c(0.8, 0.8), tolerance = 0.02)
    claims <- ask(warranty, data.frame(age = 0, count = 1e6), times[[1]], 0.85, level = 0.815)
    expect_equal(claims$.pred_upper / 1e6, 1 - working$conf.low[[1]], tolerance = 0.02)
  }
  lives <- quietly(predict(fixed, threshold = 0.85, type = "distribution", profile = mix))
  claims <- quietly(warranty(fixed, data.frame(age = 0, count = 1), 700, 0.85, profile = mix))
  expect_equal(claims$.pred, distributional::cdf(lives, 700), tolerance = 0.08)
})

test_that("a mix is its duties by their shares", {
  duties <- list(duty_cycle(year), duty_cycle(transform(year, temperature_c = temperature_c + 15)))
  failing <- function(profile) {
    quietly(
      warranty(without_gap, data.frame(age = 0, count = 1), 1000, 0.8, profile = profile)
    )$.pred
  }
  expect_equal(
    failing(duty_mix(duties, c(0.8, 0.2))), sum(c(0.8, 0.2) * sapply(duties, failing)),
    tolerance = 0.03
  )
  expect_identical(failing(duty_mix(duties, c(0, 1))), failing(duties[[2]]))
  ratio <- quietly(
    compare_lives(without_gap, reference = duties[[1]], threshold = 0.8, profile = duties[[2]])
  )
  mean_rate <- function(shift) mean(1 / storage_life(year$temperature_c + shift))
  expect_equal(ratio$estimate, mean_rate(0) / mean_rate(15), tolerance = 0.1)
})

test_that("the loss from outside the test is counted, and warned of when it matters", {
  hot_spell <- function(days) {
    duty_cycle(data.frame(days = 0:99, temperature_c = rep(c(65, 35), c(days, 100 - days))))
  }
  expect_no_warning(found <- predict(stored, threshold = 0.8, profile = hot_spell(2)))
  share <- 2 / storage_life(65) / (2 / storage_life(65) + 98 / storage_life(35))
  said <- grep("outside the test", attr(found, "notes")$text, value = TRUE)
  expect_match(said, "temperature_c above 55")
  expect_lt(abs(as.numeric(sub(".*cause ([0-9]+) %.*", "\\1", said)) - 100 * share), 2)
  expect_unsupported(
    predict(stored, threshold = 0.8, profile = hot_spell(20)), "beyond the tested temperatures"
  )
  expect_unsupported(
    predict(stored, data.frame(temperature_c = 35), threshold = 0.8, profile = duty_cycle(week)),
    "no clock for them"
  )
})

test_that("a duty is refused or qualified where the fit cannot follow it", {
  refused <- function(code, pattern) expect_error(quietly(code), pattern, class = "cyclelife_error")
  refused(predict(fit, threshold = 0.8, profile = duty_cycle(week)), "no column \"temperature_c\"")
  refused(predict(fit, threshold = 0.8, profile = duty_cycle(climate)), "rate of use")
  refused(predict(fit, threshold = 0.8, profile = list(duty)), "from duty_cycle")
  once <- duty_cycle(year, repeats = FALSE)
  refused(
    predict(stored, data.frame(days = 366), what = "response", profile = once), "past the end"
  )
  refused(retention(stored, time = 400, profile = once), "past the end")
  refused(b_life(stored, threshold = 0.8, profile = once), "past the end")
  expect_warning(short <- predict(stored, threshold = 0.93, profile = once), "counts as infinite")
  expect_identical(short$.pred_upper, Inf)
  unnamed <- withr::with_seed(
    1, degradation_model(by_storage, transform(simulated_storage, age = days), "age", draws = 100)
  )
  refused(predict(unnamed, threshold = 0.8, profile = once), "\"age\" has none")
  expect_warning(
    predict(stored, data.frame(temperature_c = 20), threshold = 0.8, profile = duty_cycle(year)),
    "not used"
  )
  expect_warning(
    predict(
      stored, data.frame(temperature_c = 35), threshold = 0.8,
      profile = duty_cycle(setNames(year, c("days", "temp")))
    ),
    "none of the model's stresses"
  )
  found <- predict(
    fit, data.frame(temperature_c = c(25, NA, 30)), threshold = 0.85, profile = duty_cycle(week)
  )
  expect_identical(is.na(found$.pred), c(FALSE, TRUE, FALSE))
})

test_that("a fit in hours and percent, or converted to years, has the same life in service", {
  test <- transform(simulated_service$test, hours = 24 * days, soc = 100 * soc, dod = 100 * dod)
  other <- withr::with_seed(1, degradation_model(
    capacity ~ arrhenius(temperature_c) + soc, test, "hours",
    cycling = efc ~ arrhenius(temperature_c) + dod,
    prior = fit$prior, draws = 200
  ))
  life <- function(fit) unlist(predict(fit, threshold = 0.85, profile = duty))
  expect_equal(life(other) / 24, life(fit), tolerance = 0.03)
  yearly <- convert_clock(fit)
  expect_equal(life(yearly) * 365.25, life(fit), tolerance = 1e-6)
  at <- data.frame(temperature_c = 25, soc = 0.5, dod = 0.5, efc = 730.5)
  expect_equal(
    predict(yearly, cbind(at, years = 1), what = "response"),
    predict(fit, cbind(at, days = 365.25), what = "response"),
    ignore_attr = TRUE
  )
  expect_equal(coef(yearly)[[1]], coef(fit)[[1]] - log(365.25))
  expect_identical(autoplot(yearly, 0.85, profile = duty)$labels$x, "years")
})

test_that("a profile takes any number of stresses, and warns when its last row decides", {
  years <- data.frame(days = 0:3649, temperature_c = year$temperature_c + 0:3649 / 1e4)
  days <- c(100, 1000, 3000)
  expect_lt(
    max(abs(timetable_values(stored, years, days) / oracle_service(stored, years, 24, days) - 1)),
    0.01
  )
  expect_equal(
    timetable_values(stored, round(years), days), timetable_values(stored, years, days),
    tolerance = 0.01
  )
  held <- rbind(year, data.frame(days = 365:2999, temperature_c = year$temperature_c[[365]]))
  expect_equal(
    timetable_values(stored, year, days), oracle_service(stored, held, 24, days), tolerance = 0.01
  )
  expect_no_warning(found <- predict(stored, threshold = 0.8, profile = years))
  expect_equal(
    found$.pred, predict(without_gap, threshold = 0.8, profile = duty_cycle(year))$.pred,
    tolerance = 0.03
  )
  months <- year[seq(1, 365, 31), ]
  expect_warning(
    predict(stored, threshold = 0.8, profile = months), class = "cyclelife_held_profile"
  )
  expect_warning(
    b_life(stored, threshold = 0.8, profile = months), class = "cyclelife_held_profile"
  )
  expect_no_warning(
    predict(stored, threshold = 0.8, profile = months[c(7, 1), ] |> transform(days = c(0, 100)))
  )
})

test_that("under seasons a life is the lasting crossing, in a profile and in a duty", {
  set.seed(2)
  # The capacity is measured in the chamber, and is 3 % higher in summer than in winter.
  cells <- transform(
    storage_test(rep(c(15, 30, 45), each = 3)), capacity = capacity + 0.001 * (temperature_c - 30)
  )
  seasonal <- fit_storage(cells, prior = degradation_prior(service = 0))
  quarters <- data.frame(days = 91.25 * 0:119, temperature_c = c(15, 30, 45, 30))
  days <- seq(1, 6000, 1)
  for (profile in list(quarters, duty_cycle(quarters[1:4, ]))) {
    schedule <- prediction_cases(seasonal, NULL, profile, FALSE, "life")$schedule(1)
    values <- timetable_values(seasonal, profile, days)
    waits <- sapply(seq(0.82, 0.86, 0.005), function(threshold) {
      limit <- to_working(seasonal$scale, threshold)
      life <- wear_lives(mean_cell(seasonal, schedule), limit, new_executor(1)) *
        seasonal$units[[1]]
      expect_lt(abs(life - max(days[values < limit])), 1.01)
      life - min(days[values > limit])
    })
    expect_gt(max(waits), 90)
    working <- reliability(seasonal, time = seq(300, 2000, 50), threshold = 0.84, profile = profile)
    expect_lt(max(diff(working$estimate)), 0.005)
  }
})

test_that("a cell of the test goes on under a duty from its own wear", {
  cell <- data.frame(cell = "S59", temperature_c = 40)
  own <- fit$stress[fit$cells == "S59", ]
  same <- duty_cycle(triangle(own$dod, own$efc))
  expect_equal(
    predict(fit, cell, threshold = 0.75, what = "remaining", profile = same),
    predict(fit, cell, threshold = 0.75, what = "remaining"), tolerance = 0.05, ignore_attr = TRUE
  )
  rows <- subset(simulated_service$test, cell == "S59" & days %in% c(270, 540))
  found <- predict(
    fit, rows[c("cell", "days")], what = "response", conditional = TRUE, profile = duty
  )
  expect_equal(found$.pred, rows$capacity, tolerance = 0.003)
})

test_that("simulated cells under a duty have the predicted spread and the duty's throughput", {
  cells <- simulate(fit, 300, seed = 1, profile = duty, times = c(365, 3650))
  expect_equal(cells$efc, c(365, 3650) * glance(duty)$efc / 7, tolerance = 0.01)
  found <- predict(fit, cells["days"], level = 0.8, what = "response", profile = duty)
  draws <- as.matrix(cells[startsWith(names(cells), "sim_")])
  expect_true(
    all(abs(rowMeans(draws > found$.pred_lower & draws < found$.pred_upper) - 0.8) < 0.08)
  )
})

test_that("a guaranteed curve gets its oversizing, and the verdict of its worst point", {
  days <- c(200, 500, 900)
  duty <- duty_cycle(year)
  fit <- without_gap
  bound <- retention(
    fit, time = days, p = 0.1, level = 0.9, side = "lower", profile = duty
  )$conf.low
  curve <- bound * c(0.98, 1.04, 0.95)
  kept <- retention(
    fit, time = days, p = 0.1, level = 0.9, side = "lower", profile = duty, guarantee = curve
  )
  expect_equal(kept$oversizing, c(-0.02, 0.04, -0.05))
  expect_identical(kept$holds, c(TRUE, FALSE, TRUE))
  expect_output(print(kept), "oversizing of 4 %, which is set by days = 500")
  expect_s3_class(ggplot2::ggplot_build(autoplot(kept)), "ggplot_built")
  needed <- list(life = days, p = 0.1, confidence = 0.9)
  judged <- quietly(verdict(fit, requirement = needed, threshold = curve, profile = duty))
  expect_equal(
    judged[c("verdict", "life")], data.frame(verdict = "not met", life = 500), ignore_attr = TRUE
  )
  expect_error(verdict(fit, requirement = needed, threshold = 0.8, profile = duty), "for each")

  path <- withr::local_tempfile(fileext = ".html")
  quietly(report(
    stored, path, threshold = c(0.8, 0.6),
    requirement = list(life = c(200, 1000), p = 0.1, confidence = 0.9),
    profile = duty_cycle(year), pack = battery_pack(4, 2), backtest = FALSE
  ))
  page <- paste(readLines(path), collapse = " ")
  for (text in c("<h2>Met", "In service", "4 groups in series", "oversizing", "outside the test")) {
    expect_match(page, text, fixed = TRUE)
  }
})
