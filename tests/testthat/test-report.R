set.seed(1)

test_that("the report is whole, self-contained, and keeps text as text", {
  skip_if_not(capabilities("png"))
  cells <- simulated_knee
  cells$cell[cells$cell == "K01"] <- "<script>alert(1)</script> & {stop()} \u00b5"
  fit <- htrp(by_temperature, cells, draws = 200)
  path <- withr::local_tempfile(fileext = ".html")
  report(fit, path, newdata = room, backtest = backtest(fit, 0.8, folds = 2), title = "<b>A</b>")
  page <- report_text(path)
  expect_no_match(page, "<script|<b>|(src|href)=\"(?!data:)", perl = TRUE)
  expect_match(page, "&lt;script&gt;alert(1)&lt;/script&gt; &amp; {stop()} \u00b5", fixed = TRUE)
  expect_match(page, paste0("<td>", round(predict(fit, room, threshold = 0.8)$.pred), " \\("))
  expect_match(page, "No threshold was given")
  expect_length(gregexpr("data:image/png", page)[[1]], 7)
  expect_refusal(report(fit, file.path(path, "x.html")), "folder that exists")
})

test_that("the report carries the warnings, and serves the other models", {
  skip_if_not(capabilities("png"))
  skip_on_cran()
  path <- withr::local_tempfile(fileext = ".html")
  suppressWarnings(
    report(
      htrp(by_temperature, simulated_knee, draws = 200), path, 0.8, data.frame(temperature_c = -5),
      backtest = FALSE
    )
  )
  expect_match(report_text(path), "caution[^\n]*far outside")
  for (fit in lapply(life_cases(simulated_test)[c("trp", "lrwtse")], fit_case)) {
    without_rejection(report(fit, path, 0.97))
    expect_match(report_text(path), "<h2>Backtest")
    # One process for three discharge rates is rejected, and the page says so.
    expect_equal(grepl("diagnostics reject", report_text(path)), inherits(fit, "cyclelife_trp"))
  }
})

# The text of a report's verdict, up to its answer.
verdict_of <- function(fit, life, ..., confidence = 0.9) {
  path <- withr::local_tempfile(fileext = ".html")
  # The figures take most of the time, and have their own tests.
  mockable <- list(html_figure = function(...) NULL)
  with_namespace_bindings(mockable, quietly(report(
    fit, path, ..., backtest = FALSE,
    requirement = list(life = life, p = 0.1, confidence = confidence)
  )))
  page <- paste(readLines(path, encoding = "UTF-8"), collapse = " ")
  gsub("\\s+", " ", gsub("<[^>]*>", " ", sub("<h2>The answer.*", "", sub(".*</h1>", "", page))))
}

with_namespace_bindings <- function(bindings, code) {
  namespace <- asNamespace("cyclelife")
  rlang::env_binding_unlock(namespace, names(bindings))
  rlang::local_bindings(!!!bindings, .env = namespace)
  code
}

test_that("the verdict turns at the two one-sided bounds, and gives the margin", {
  fit <- fit_storage(simulated_storage)
  use <- data.frame(temperature_c = 30)
  bounds <- b_life(fit, use, threshold = 0.8, level = 0.8)
  verdict <- function(life, newdata = use) verdict_of(fit, life, 0.8, newdata)
  expect_match(verdict(0.85 * bounds$conf.low), "^ Met The requirement")
  expect_match(verdict(bounds$conf.low - 1), "^ Not yet decided.*Monte Carlo error")
  expect_match(verdict(bounds$conf.low + 1), "^ Not yet decided")
  expect_match(verdict(bounds$conf.high - 1), "^ Not yet decided")
  expect_match(verdict(2 * bounds$conf.high), "^ Not met .*at most [0-9]+ days, a margin of -50")
  expect_match(
    verdict(bounds$conf.low / 1.25), paste(round(bounds$conf.low), "days, a margin of \\+25")
  )
  both <- data.frame(temperature_c = c(0, 55))
  expect_match(verdict(900, both), "^ Not met, with .*At temperature_c = 55.*far outside")
  expect_match(verdict_of(fit, 100, NULL, use), "with 1 warning .*No threshold was given")
  expect_refusal(verdict_of(fit, 900, 0.8), "use condition")
  expect_refusal(verdict_of(fit, 900, 0.8, use, confidence = 90), "requirement\\$confidence")
  expect_refusal(report(fit, tempfile(), 0.8, use, requirement = c(life = 900)), "`requirement`")
})

test_that("a verdict from lives carries failed checks and rival distributions, or a bound alone", {
  motors <- life_model(Surv(time, status) ~ arrhenius(temp), survival::imotor)
  use <- data.frame(temp = 130)
  bound <- function(fit) {
    b_life(fit, use, level = 0.9, side = "lower", method = "posterior")$conf.low
  }
  between <- mean(c(bound(motors), bound(update(motors, distribution = "loglogistic"))))
  expect_match(
    verdict_of(motors, between, NULL, use), "loglogistic distribution .* verdict differs"
  )
  two <- data.frame(lot = c("A", "B"), life = rweibull(80, c(1.5, 9), 1000))
  expect_match(verdict_of(life_model(Surv(life) ~ lot, two), 50, NULL, two[1, ]), "differ in shape")
  passed <- quietly(
    life_model(Surv(hours, failed) ~ 1, data.frame(hours = 1000, failed = 0 * 1:29))
  )
  expect_match(verdict_of(passed, 990, confidence = 0.95), "^ Met")
  expect_match(verdict_of(passed, 990, confidence = 0.99), "^ Not yet decided")
  skip_if_not(capabilities("png"))
  path <- withr::local_tempfile(fileext = ".html")
  report(motors, path, newdata = use)
  expect_length(grep("data:image/png", readLines(path)), 5)
})
