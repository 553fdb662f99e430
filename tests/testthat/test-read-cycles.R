clean <- data.frame(
  cell = c("007", "007", "Zelle \u00e4"), cycle = c(1, 1200, 1), capacity_ah = c(1.05, 0.9875, 1.1),
  temperature_c = c(25, 25, 45.5)
)
clean_lines <- c(
  "cell,cycle,capacity_ah,temperature_c", "007,1,1.05,25", "007,1200,0.9875,25",
  "Zelle \u00e4,1,1.1,45.5"
)

saved <- function(lines, end = "\n", encoding = "UTF-8", open = file, env = parent.frame()) {
  path <- withr::local_tempfile(fileext = ".csv", .local_envir = env)
  connection <- open(path, "wb")
  writeBin(
    iconv(paste0(lines, end, collapse = ""), "UTF-8", encoding, toRaw = TRUE)[[1]], connection
  )
  close(connection)
  path
}

test_that("a file as people save it reads like the clean one", {
  marked <- c(paste0("\ufeff", clean_lines[[1]]), clean_lines[-1])
  files <- list(
    saved(clean_lines), saved(clean_lines, "\r\n"), saved(clean_lines, "\r"), saved(marked),
    saved(marked, encoding = "UTF-16LE"), saved(clean_lines, encoding = "UTF-16BE"),
    saved(clean_lines, open = gzfile), saved(clean_lines, open = xzfile),
    saved(clean_lines, open = bzfile), saved(chartr(",.", ";,", clean_lines)),
    saved(chartr(",", "\t", clean_lines)), saved(gsub(",", " , ", clean_lines)),
    saved(paste0(clean_lines, ",")), saved(gsub("([^,]+)", '"\\1"', clean_lines)),
    saved(c("Test 12, May", "", clean_lines[1:2], ",,,", clean_lines[3:4], "")),
    saved(sub("1200", '"1,200"', clean_lines)),
    saved(c(
      "Battery,Cycle Index,Discharge Capacity (mAh),Temperature (C)", "007,1,1050,25",
      "007,1200,987.5,25", "Zelle \u00e4,1,1100,45.5"
    ))
  )
  for (path in files) expect_equal(read_cycles(path), clean)
})

test_that("the bundled file is the bundled table", {
  path <- system.file("extdata", "simulated_test.csv.gz", package = "cyclelife")
  expect_equal(read_cycles(path), simulated_test)
})

test_that("what is ambiguous names the argument that settles it", {
  windows <- saved(clean_lines, encoding = "CP1252")
  expect_refusal(read_cycles(windows), "encoding")
  expect_equal(read_cycles(windows, encoding = "CP1252"), clean)
  commas <- saved(c("cycle;capacity_ah", "1;1,050"))
  expect_refusal(read_cycles(commas), "decimal")
  expect_equal(read_cycles(commas, decimal = ",")$capacity_ah, 1.05)
  odd <- saved(c("N,Q", "1,2"))
  expect_refusal(read_cycles(odd), "columns = ")
  expect_equal(read_cycles(odd, c(cycle = "N", capacity_ah = "Q"))$capacity_ah, 2)
})

test_that("damage is reported, and no row is lost", {
  expect_refusal(read_cycles("no such file.csv"), "no file")
  expect_refusal(read_cycles(saved("")), "empty")
  expect_refusal(read_cycles(saved(clean_lines[[1]])), "no rows")
  expect_refusal(read_cycles(saved(sub("0.9875", "bad", clean_lines))), 'row 2 holds\\s+"bad"')
  for (row in 2:4) {
    expect_refusal(read_cycles(saved(replace(clean_lines, row, "007,3"))), "do not match")
  }
  expect_caution(twice <- read_cycles(saved(clean_lines[c(1:4, 3)])), "1 repeated row")
  expect_equal(nrow(twice), 4)
  expect_caution(read_cycles(saved(c(clean_lines, "Total,3,3.1,"))), "summary")
  for (open in list(gzfile, xzfile)) {
    path <- saved(c("cycle,capacity_ah", paste0(1:5000, ",", sqrt(1:5000))), open = open)
    writeBin(readBin(path, "raw", file.size(path) %/% 2), path)
    expect_refusal(read_cycles(path), "damaged")
  }
})
