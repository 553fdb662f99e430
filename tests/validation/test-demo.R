# What `make demo` prints with these settings, and whether it succeeded.
run_demo <- function(...) {
  settings <- c(...)
  withr::local_envvar(settings)
  script <- test_path("..", "..", "tools", "demo.R")
  output <- suppressWarnings(
    system2(file.path(R.home("bin"), "Rscript"), shQuote(script), stdout = TRUE, stderr = TRUE)
  )
  list(text = paste(output, collapse = " "), ok = is.null(attr(output, "status")))
}

test_that("the demo runs on the TBSI cells, into a figure of any name", {
  figure <- file.path(withr::local_tempdir(), "80% fade.png")
  found <- run_demo(
    FILE = data_file("accelerated", "tbsi_temperature.csv.xz"), STRESS = "temperature_c",
    USE = "25", FIGURE = figure
  )
  expect_true(found$ok && file.exists(figure))
  expect_match(found$text, "By atrp.*typical\\s+life\\s+is\\s+1010\\s+cycles")
  expect_match(gsub("\\s+", " ", found$text), "1010 cycles.*cannot follow such a knee")
})

test_that("the demo runs on check-ups, on a clock of days", {
  found <- run_demo(
    FILE = data_file("checkups", "naumann.csv"), TIME = "days", STRESS = "temperature_c,soc",
    USE = "25,0.5", THRESHOLD = "0.95", FIGURE = withr::local_tempfile(fileext = ".png")
  )
  expect_true(found$ok)
  expect_match(found$text, "typical\\s+life\\s+is\\s+[0-9]+\\s+days")
})

test_that("the demo refuses a decimal comma in a setting that is one number", {
  for (name in c("NOMINAL", "THRESHOLD", "BURN_IN", "GROUP")) {
    found <- run_demo(setNames("2,1", name))
    expect_false(found$ok)
    expect_match(found$text, paste(name, "must be one number"))
  }
})

test_that("the README's analysis goes from a file to a requirement that is met", {
  lines <- readLines(test_path("..", "..", "README.Rmd"))
  first <- match("```r", lines)
  code <- lines[first + seq_len(match("```", lines[-seq_len(first)]) - 1)]
  scope <- new.env()
  page <- withr::with_dir(withr::local_tempdir(), {
    suppressMessages(eval(str2expression(code), scope))
    paste(readLines("sign-off.html"), collapse = " ")
  })
  found <- recorded("readme", "B10", scope$b10[c("estimate", "conf.low")])
  expect_between(found$conf.low, 1000, storage_life(25) * exp(0.12 * qnorm(0.1)))
  expect_match(page, "class=\"verdict passed\"")
})
