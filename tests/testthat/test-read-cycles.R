clean <- data.frame(
  cell = c("007", "007", "Zelle \u00e4"), cycle = c(1, 1200, 1), capacity_ah = c(1.05, 0.9875, 1.1),
  temperature_c = c(25, 25, 45.5)
)
clean_lines <- c(
  "cell,cycle,capacity_ah,temperature_c", "007,1,1.05,25", "007,1200,0.9875,25",
  "Zelle \u00e4,1,1.1,45.5"
)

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
  for (path in files) expect_equal(cycles_of(path), clean)
})

test_that("letters that the locale lacks are kept", {
  path <- saved(clean_lines)
  withr::local_locale(c(LC_CTYPE = "C"))
  expect_equal(utf8ToInt(cycles_of(path)$cell[[3]])[[7]], 228)
})

test_that("the bundled file is the bundled table", {
  path <- system.file("extdata", "simulated_test.csv.gz", package = "cyclelife")
  expect_equal(cycles_of(path), simulated_test)
})

test_that("what is ambiguous names the argument that settles it", {
  windows <- saved(clean_lines, encoding = "CP1252")
  expect_caution(guessed <- cycles_of(windows), "encoding")
  expect_equal(guessed, clean)
  expect_equal(cycles_of(windows, encoding = "CP1252"), clean)
  commas <- saved(c("cycle\tcapacity_ah", "1\t1,050"))
  expect_refusal(cycles_of(commas), "decimal")
  expect_equal(cycles_of(commas, decimal = ",")$capacity_ah, 1.05)
  expect_equal(cycles_of(saved(c("cycle;capacity_ah", "1;1,050")))$capacity_ah, 1.05)
  odd <- saved(c("N,Q", "1,2"))
  expect_refusal(cycles_of(odd), "columns = ")
  expect_equal(cycles_of(odd, c(cycle = "N", capacity_ah = "Q"))$capacity_ah, 2)
})

test_that("damage is reported, and no row is lost", {
  expect_refusal(cycles_of("no such file.csv"), "no file")
  expect_refusal(cycles_of(saved("")), "empty")
  expect_refusal(cycles_of(saved(clean_lines[[1]])), "no rows")
  expect_refusal(cycles_of(saved(sub("0.9875", "bad", clean_lines))), 'row 2 holds\\s+"bad"')
  for (row in 2:4) {
    expect_refusal(cycles_of(saved(replace(clean_lines, row, "007,3"))), "do not match")
  }
  expect_caution(twice <- cycles_of(saved(clean_lines[c(1:4, 3)])), "1 repeated row")
  expect_equal(nrow(twice), 4)
  expect_caution(cycles_of(saved(c(clean_lines, "Total,3,3.1,"))), "summary")
  for (open in list(gzfile, xzfile)) {
    path <- saved(c("cycle,capacity_ah", paste0(1:5000, ",", sqrt(1:5000))), open = open)
    writeBin(readBin(path, "raw", file.size(path) %/% 2), path)
    expect_refusal(cycles_of(path), "damaged")
  }
})

test_that("a table in a random dialect reads back the same", {
  set.seed(1)
  for (run in 1:60) {
    table <- data.frame(
      cell = sample(c("007", "B 2", "\u00e91"), 8, TRUE), cycle = sample(3000, 8),
      capacity_ah = round(runif(8, 0.5, 3), 5)
    )
    separator <- sample(c(",", ";", "\t", "|"), 1)
    unit <- sample(c("Ah", "mAh"), 1)
    text <- transform(table, capacity_ah = sprintf("%.5f", capacity_ah * 1000^(unit == "mAh")))
    if (separator != "," && runif(1) < 0.5) text$capacity_ah <- chartr(".", ",", text$capacity_ah)
    unit_row <- runif(1) < 0.3
    names(text) <- sample(list(toupper, identity), 1)[[1]](c(
      "Cell ID", "Cycle", paste0("Discharge Capacity", if (!unit_row) paste0(" [", unit, "]"))
    ))
    if (unit_row) text <- rbind(c("", "", unit), text)
    lines <- c(
      sample(c("Cycle test, May", ""), sample(0:2, 1)), as_lines(text[sample(3)], separator)
    )
    path <- saved(
      lines, sample(c("\n", "\r\n", "\r"), 1), sample(c("UTF-8", "UTF-16LE", "UTF-16"), 1),
      sample(list(file, gzfile, xzfile), 1)[[1]]
    )
    expect_equal(cycles_of(path), table)
  }
})

test_that("a cut file gives the rows before the cut, or says so", {
  set.seed(1)
  table <- data.frame(cell = "A", cycle = 1:40, capacity_ah = sprintf("%.4f", runif(40, 1, 2)))
  path <- saved(as_lines(table))
  bytes <- readBin(path, "raw", 1e4)
  whole <- cycles_of(path)
  for (size in sample(80:length(bytes), 60)) {
    writeBin(bytes[seq_len(size)], path)
    found <- tryCatch(
      cycles_of(path), cyclelife_error = \(e) whole, cyclelife_warning = \(w) whole
    )
    expect_equal(found, whole[seq_len(nrow(found)), ])
  }
})

test_that("wide tables, folders, continued tests and conditions are joined up", {
  wide <- cycles_of(saved(c("Cycle,007 (mAh),B_2 (mAh)", "1,1000,1100", "2,990,")))
  expect_equal(
    wide,
    data.frame(cell = c("007", "007", "B_2"), cycle = c(1, 2, 1), capacity_ah = c(1, 0.99, 1.1))
  )
  expect_refusal(cycles_of(saved(c("Cycle,Q,Ohm", "1,1.1,0.02"))), "wide = TRUE")
  folder <- withr::local_tempdir()
  for (part in c("A_2", "A_10", "B_1")) {
    writeLines(
      c("cycle,capacity_ah", paste0(1:2, ",", nchar(part))), file.path(folder, paste0(part, ".csv"))
    )
  }
  expect_equal(unique(cycles_of(folder)$cell), c("A_2", "A_10", "B_1"))
  conditions <- saved(c("Cell;Temperature (C)", "B;45,5", "A;25"))
  expect_message(
    found <- cycles_of(folder, cell_pattern = "^(.)_", conditions = conditions), "from cycle 3"
  )
  expect_equal(found$cycle, c(1:4, 1:2))
  expect_equal(found$capacity_ah, c(3, 3, 4, 4, 3, 3))
  expect_equal(found$temperature_c, rep(c(25, 45.5), c(4, 2)))
  expect_caution(cycles_of(folder, conditions = data.frame(cell = "B_1", x = 1)), "no cell")
})

test_that("workbooks and archives are read", {
  skip_if_not_installed("openxlsx")
  skip_if_not_installed("zip")
  book <- withr::local_tempfile(fileext = ".xlsx")
  openxlsx::write.xlsx(split(clean[-1], clean$cell), book)
  expect_equal(cycles_of(book), clean)
  archive <- withr::local_tempfile(fileext = ".zip")
  zip::zipr(archive, c(saved(clean_lines)))
  expect_equal(cycles_of(archive), clean)
})

test_that("binary files and the limits are refused by name", {
  path <- withr::local_tempfile()
  writeBin(as.raw(rep(c(78, 69, 0, 0, 0, 200), 500)), path)
  expect_refusal(cycles_of(path), "Export it")
  withr::local_options(
    cyclelife.max_file_gb = 1e-3, cyclelife.max_line_kb = 1, cyclelife.max_columns = 3
  )
  expect_refusal(cycles_of(saved(rep("1,2", 4e5), open = gzfile)), "max_file_gb")
  expect_refusal(cycles_of(saved(c(clean_lines, strrep("x", 2000)))), "max_line_kb")
  expect_refusal(cycles_of(saved(clean_lines)), "max_columns")
})

test_that("irregular cycles are flagged, and removed with a record", {
  cells <- data.frame(
    cell = "A", cycle = c(1:60, 60, 64:99), capacity_ah = 1 - c(1:60, 300, 64:99) / 1e4
  )
  cells$capacity_ah[c(10, 20, 30:32, 45)] <- c(0, 2, 1.05, 1.05, 1.05, 0.9)
  flags <- check_cycles(cells[97:1, ])
  expect_equal(flags$cycle, c(10, 20, 30:32, 45, 60, 61))
  expect_equal(flags$flag, c("zero", "merged", rep("check-up", 3), "spike", "repeated", "missing"))
  expect_message(kept <- clean_cycles(cells), "7 rows of 97")
  expect_equal(attr(kept, "removed")$capacity_ah, c(0, 2, 1.05, 1.05, 1.05, 0.9, 0.97))
  expect_equal(nrow(check_cycles(kept[kept$cycle < 10, ])), 0)
  expect_draws(autoplot(flags))
})
