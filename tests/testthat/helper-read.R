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
