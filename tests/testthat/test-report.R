set.seed(1)

test_that("the report is whole, self-contained, and keeps text as text", {
  skip_if_not(capabilities("png"))
  cells <- simulated_knee
  cells$cell[cells$cell == "K01"] <- "<script>alert(1)</script> & {stop()} \u00b5"
  fit <- htrp(by_temperature, cells)
  path <- withr::local_tempfile(fileext = ".html")
  report(fit, path, newdata = room, backtest = backtest(fit, 0.8, folds = 2), title = "<b>A</b>")
  page <- paste(readLines(path, encoding = "UTF-8"), collapse = "\n")
  expect_no_match(page, "<script|<b>|(src|href)=\"(?!data:)", perl = TRUE)
  expect_match(page, "&lt;script&gt;alert(1)&lt;/script&gt; &amp; {stop()} \u00b5", fixed = TRUE)
  expect_match(page, paste0("<td>", round(predict(fit, room, threshold = 0.8)$.pred), " \\("))
  expect_match(page, "No threshold was given")
  expect_length(gregexpr("data:image/png", page)[[1]], 4)
  expect_refusal(report(fit, file.path(path, "x.html")), "folder that exists")
})

test_that("the report carries the warnings, and serves the other models", {
  skip_if_not(capabilities("png"))
  skip_on_cran()
  path <- withr::local_tempfile(fileext = ".html")
  suppressWarnings(
    report(
      htrp(by_temperature, simulated_knee), path, 0.8, data.frame(temperature_c = -5),
      backtest = FALSE
    )
  )
  expect_match(readLines(path), "caution.*far outside", all = FALSE)
  for (fit in life_fits()[c("trp", "lrwtse")]) {
    report(fit, path, 0.97)
    expect_match(readLines(path), "<h2>Backtest", all = FALSE)
  }
})
