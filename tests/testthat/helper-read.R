saved <- function(lines, end = "\n", encoding = "UTF-8", open = file, env = parent.frame()) {
  path <- withr::local_tempfile(fileext = ".csv", .local_envir = env)
  connection <- open(path, "wb")
  writeBin(
    iconv(paste0(lines, end, collapse = ""), "UTF-8", encoding, toRaw = TRUE)[[1]], connection
  )
  close(connection)
  path
}

# Three cycles of a charge at 1 A, a rest, and a discharge in two steps. The third is cut short.
# `passed` is the charge in Ah since the step began.
test_log <- function() {
  steps <- data.frame(
    cycle = rep(1:3, each = 4), step = 1:4, current = c(1, 0, -2, -1),
    seconds = c(3600, 600, 900, 1620, 3600, 600, 900, 1440, 3600, 600, 540, 0)
  )[1:11, ]
  log <- steps[rep(1:11, steps$seconds / 60), ]
  log$step_time <- 60 * sequence(steps$seconds / 60)
  log$time <- 60 * seq_len(nrow(log))
  log$passed <- abs(log$current) * log$step_time / 3600
  log$voltage <- c(3, 4, 4, 3.5)[log$step] + c(1, 0, -0.5, -0.5)[log$step] * log$step_time /
    ifelse(log$step == 3, 900, pmax(log$seconds, 1))
  log$flow <- log$current / 60
  log
}

as_lines <- function(table, separator = ",") {
  c(paste(names(table), collapse = separator), do.call(paste, c(unname(table), sep = separator)))
}

# The tables alone, without the account of their reading, which names the files.
without_account <- function(table) structure(table, reading = NULL)
cycles_of <- function(...) without_account(read_cycles(...))
records_of <- function(...) without_account(read_records(...))

# The `value` of `code`, and the text of its `warnings` and `messages`, each as one line.
listened <- function(code) {
  told <- list(warnings = "", messages = "")
  hear <- function(kind, restart) {
    function(condition) {
      told[[kind]] <<- paste0(told[[kind]], gsub("\\s+", " ", conditionMessage(condition)), " ")
      invokeRestart(restart)
    }
  }
  value <- withCallingHandlers(
    code, warning = hear("warnings", "muffleWarning"), message = hear("messages", "muffleMessage")
  )
  c(list(value = value), told)
}

# Reads a path or a data frame, and expects its capacities. Without a pattern for the `warning`,
# there must be none; the `message` is checked only if it is given.
expect_read <- function(input, capacity = c(1, 0.9, 0.8), warning = "^$", message = "", ...) {
  path <- if (is.data.frame(input)) saved(as_lines(input)) else input
  found <- listened(read_cycles(path, ...))
  expect_equal(found$value$capacity_ah, capacity, tolerance = 1e-6)
  expect_match(found$warnings, warning)
  expect_match(found$messages, message)
  invisible(found$value)
}

named <- function(...) data.frame(..., check.names = FALSE)

# A temporary folder with a file for each of `files`, which are lines, bytes or data frames.
saved_folder <- function(files, env = parent.frame()) {
  folder <- withr::local_tempdir(.local_envir = env)
  for (name in names(files)) {
    path <- file.path(folder, name)
    dir.create(dirname(path), showWarnings = FALSE)
    content <- if (is.data.frame(files[[name]])) as_lines(files[[name]]) else files[[name]]
    if (is.raw(content)) writeBin(content, path) else writeLines(content, path)
  }
  folder
}

# Three cycles of 1, 0.9 and 0.8 Ah at 1 A: the `log` that they come from, the `bare` records, and
# those `counted` by counters that are never reset.
known_records <- function(capacities = c(1, 0.9, 0.8)) {
  log <- withr::with_seed(1, known_log(known_steps(capacities, 1, FALSE), FALSE, 20))
  bare <- named(
    Cycle = log$cycle, `Step Index` = log$step, `Time (s)` = log$time,
    `Current (A)` = log$direction * log$amperes, `Voltage (V)` = log$volts
  )
  counted <- named(
    bare, `Charge Capacity (Ah)` = cumsum(pmax(log$flow, 0)),
    `Discharge Capacity (Ah)` = cumsum(pmax(-log$flow, 0))
  )
  list(log = log, bare = bare, counted = counted)
}

changed <- function(table, column, change) replace(table, column, list(change(table[[column]])))

renamed <- function(table, place, name) setNames(table, replace(names(table), place, name))
