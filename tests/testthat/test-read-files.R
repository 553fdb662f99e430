known <- known_records()
log <- known$log
counted <- known$counted
binary <- as.raw(rep(0:3, 99))
from <- function(day, format = "%m/%d/%Y %H:%M:%S") {
  named(counted, `Date Time` = format(as.POSIXct(day, "UTC") + log$time, format))
}

test_that("a folder's other files are skipped by name, and a cell's never", {
  files <- list(
    A.csv = counted, A.res = binary, A.mps = "Cycle, time", notes.txt = "Opened on Monday.",
    photo.png = binary, `old/B.csv` = counted, .hidden = "x"
  )
  found <- expect_read(saved_folder(files), message = "folder within.*beside its export")
  expect_setequal(basename(how_read(found)$skipped$file), c(names(files)[c(2:5, 7)], "old"))
  expect_refusal(read_cycles(saved_folder(c(files, list(B.mpr = binary)))), "EC-Lab")
  expect_refusal(read_cycles(saved_folder(c(files, list(B.csv = c("N,Q", "1,2", "2,1"))))), "no h")
  expect_read(saved_folder(c(files, list(B.csv = ""))), warning = "B.csv. is empty")
  expect_refusal(read_cycles(saved_folder(files[2:4])), "Arbin's software")
})

test_that("a folder of folders is read through, and files of one name stay apart", {
  folder <- saved_folder(list(`25C/c1.csv` = counted, `45C/c1.csv` = counted))
  expect_equal(unique(read_cycles(folder)$cell), c("25C/c1", "45C/c1"))
  expect_equal(unique(read_cycles(folder, cell_pattern = "^(.*)/")$cell), c("25C", "45C"))
})

test_that("a cell's files are put in the order of their dates, with the storage between them", {
  folder <- saved_folder(list(A_1.csv = from("2024-01-20"), A_2.csv = from("2023-11-15")))
  found <- expect_read(
    folder, rep(c(1, 0.9, 0.8), 2), message = "order of its dates", cell_pattern = "^A"
  )
  expect_equal(found$days[4:6] - found$days[1:3], rep(66, 3))
  expect_equal(found$throughput_ah, cumsum(2 * found$capacity_ah))

  folder <- saved_folder(list(A_1.csv = from("2024-01-02"), A_2.csv = from("2024-01-03")))
  read <- function(...) expect_read(folder, rep(c(1, 0.9, 0.8), 2), cell_pattern = "^A", ...)
  expect_lt(max(read(warning = "day first or the month first")$days), 1)
  expect_equal(diff(read(dates = "mdy")$days[c(1, 4)]), 1)
  expect_equal(diff(read(dates = "dmy")$days[c(1, 4)]), 29)
  folder <- saved_folder(list(A_1.csv = from("2024-01-20"), A_2.csv = from("2024-01-20")))
  read(warning = "overlap in time")
})

test_that("a remark that many files share is given three times, and kept in the account", {
  folder <- saved_folder(setNames(rep(list(counted[-1]), 5), paste0(1:5, ".csv")))
  found <- expect_read(folder, rep(c(1, 0.9, 0.8), 5), '"3" has no cycle.* 2 more warnings')
  expect_equal(nrow(how_read(found)$remarks), 5)
  expect_no_warning(suppressWarnings(read_cycles(folder), "cyclelife_counted"))
})

test_that("the account says what was understood, and prints", {
  table <- renamed(changed(counted, 3, function(x) x / 3600), 3, "Time")
  found <- how_read(read_cycles(saved_folder(list(A.csv = c("Title", as_lines(table))))))
  expect_equal(
    found$files[-1],
    named(format = "table", holds = "records", rows = 204, header_line = 2, cells_from = "file")
  )
  expect_equal(unlist(found$columns[3, -1], use.names = FALSE), c("time_s", "Time", "h", "checks"))
  expect_equal(unlist(found$cells[c("counter_ah", "current_ah")], use.names = FALSE), c(2.7, 2.7))
  expect_output(print(found), "discharge alone, never reset.*The counter has 2.7 Ah")
  expect_refusal(how_read(simulated_test), "no account")
})

test_that("a line break in a quoted field is read, and a stray quote swallows no row", {
  lines <- c('Cycle,"Capacity\n(mAh)",note', '1,1000,"a,\nb"', '2,900,5"', "3,800,c")
  expect_equal(expect_read(saved(lines))$note, c("a,\nb", '5"', "c"))
  notes <- replace(character(nrow(log)), c(3, 200), '"a,b\nc ""d"""')
  records <- read_records(saved(as_lines(named(counted, note = notes))))
  expect_equal(records$note[c(3, 200)], rep('a,b\nc "d"', 2))
  header <- "cycle,capacity_ah,note"
  expect_refusal(read_cycles(saved(c(header, "1,1,x", '2,0.9,"', '3,0.8,"'))), "stray quote")
  expect_error(read_cycles(saved(c(header, '1,1,"x', '2,0.9,"y'))), class = "cyclelife_error")
})

test_that("decimal commas are found after many rows of whole numbers", {
  rest <- named(Cycle = 1, `Step Index` = 0, `Time (s)` = -3000:0, `Current (A)` = 0)
  table <- rbind(named(rest, `Voltage (V)` = 3), known$bare)
  expect_read(saved(chartr(".", ",", as_lines(table, ";"))))
})

test_that("clocks and dates agree with R's own, in every way of writing them", {
  set.seed(1)
  moments <- as.POSIXct("1990-01-01", "UTC") + round(runif(200, 0, 2e9))
  withr::local_locale(c(LC_TIME = "C"))
  formats <- c(
    "%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S",
    "%d-%b-%y %H:%M:%S", "%B %d, %Y %H:%M:%S", "%d/%m/%Y %H:%M:%S"
  )
  for (format in formats) {
    expect_equal(date_readings(format(moments, format)), list(as.numeric(moments)))
  }
  expect_equal(parse_moments_cpp("1970-01-02 00:00:00.5+05:30", TRUE), 86400.5 - 19800)
  expect_equal(parse_moments_cpp(c("2023-02-29", "2024-13-01", "1/2", NA), TRUE), rep(NA_real_, 4))
  clocks <- c("26:03:04.5", "1d 02:03:04,5", "1 day, 2:03:04.5", "1.02:03:04:500", "1563:04.5")
  expect_equal(parse_durations_cpp(c(clocks, "1:2x", "12")), c(rep(93784.5, 5), NA, NA))
})

test_that("a small file that would unpack past a limit is refused from its start", {
  path <- saved(c("cycle,capacity_ah", rep("1,1.1", 1e6)), open = gzfile)
  block <- readBin(path, "raw", file.size(path))
  # Its end is damaged, which only unpacking all of it would find.
  writeBin(c(rep(block, 1000), block[1:100]), path)
  expect_refusal(read_cycles(path), "max_file_gb")
  writeBin(rep(block, 4), path)
  withr::local_options(cyclelife.max_compression = 100)
  expect_refusal(read_cycles(path), "max_compression")
})

skip_if_not_installed("openxlsx")
skip_if_not_installed("zip")

saved_book <- function(sheets, ..., env = parent.frame()) {
  path <- withr::local_tempfile(fileext = ".xlsx", .local_envir = env)
  openxlsx::write.xlsx(sheets, path, ...)
  path
}

# Changes the files that a workbook is made of.
edit_book <- function(path, edit) {
  folder <- withr::local_tempdir()
  utils::unzip(path, exdir = folder)
  withr::with_dir(folder, edit())
  unlink(path)
  zip::zip(path, list.files(folder, all.files = TRUE, recursive = TRUE), root = folder)
  path
}

swap_text <- function(file, old, new) {
  writeLines(sub(old, new, readLines(file, warn = FALSE), fixed = TRUE), file)
}

test_that("records go on over sheets, and sheets that start again are cells", {
  warm <- named(counted, `Temp (C)` = 25)
  book <- saved_book(
    list(A = counted[1:120, ], A_2 = warm[-(1:120), ], B = warm, Info = named(a = "b"))
  )
  found <- expect_read(book, rep(c(1, 0.9, 0.8), 2), message = "sheet Info")
  expect_equal(found$cell, rep(c("A", "B"), each = 3))
  by_step <- changed(counted, 3, function(x) log$step_time)
  expect_read(saved_book(list(by_step[1:120, ], by_step[-(1:120), ]), colNames = c(TRUE, FALSE)))
  cycles <- named(Cycle = 1:3, `Capacity (Ah)` = 5)
  book <- saved_book(list(cycle = cycles, record = counted, auxTemp = warm))
  expect_read(book, message = "summary beside records.*sheet cycle.*sheet auxTemp")
})

test_that("a workbook's durations and dates are times", {
  book <- openxlsx::buildWorkbook(renamed(changed(known$bare, 3, \(x) x / 86400), 3, "Time"))
  openxlsx::addStyle(
    book, 1, openxlsx::createStyle(numFmt = "[h]:mm:ss"), 1 + seq_len(nrow(log)), 3
  )
  openxlsx::saveWorkbook(book, path <- withr::local_tempfile(fileext = ".xlsx"))
  expect_equal(read_records(path)$time_s, log$time)
  expect_read(saved_book(changed(known$bare, 3, \(x) as.POSIXct("2024-01-02", "UTC") + x)))
  dates <- as.Date("2024-01-02") + c(0, 31)
  checkups <- saved_book(named(date = dates, capacity_ah = c(1, 0.9)))
  expect_equal(expect_read(checkups, c(1, 0.9))$date, dates)
  edit_book(checkups, function() swap_text("xl/workbook.xml", 'date1904="false"', 'date1904="1"'))
  expect_equal(expect_read(checkups, c(1, 0.9))$date, dates + 1462)
})

test_that("a chart sheet is skipped, and numbers kept as text are read", {
  book <- edit_book(saved_book(list(log = counted, chart = named(a = 1))), function() {
    dir.create("xl/chartsheets")
    file.rename("xl/worksheets/sheet2.xml", "xl/chartsheets/sheet1.xml")
    swap_text(
      "xl/_rels/workbook.xml.rels", 'worksheet" Target="worksheets/sheet2',
      'chartsheet" Target="chartsheets/sheet1'
    )
  })
  expect_read(book, message = "sheet chart")
  expect_read(saved_book(named(cycle = 1:3, capacity_ah = c("1,0", "0,9", "0,8"))))
})

test_that("a cell far outside a sheet's table is refused before the sheet is filled", {
  book <- edit_book(saved_book(counted[1:2, ]), function() {
    far <- '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
    swap_text("xl/worksheets/sheet1.xml", "</sheetData>", far)
  })
  expect_refusal(read_cycles(book), "max_columns")
})
