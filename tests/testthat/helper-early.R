# Life depends on a and b, and not on c.
toy_cells <- function(count, noise = 0.05, prefix = "T") {
  cells <- data.frame(
    cell = sprintf("%s%04d", prefix, seq_len(count)), a = runif(count), b = rnorm(count),
    c = rnorm(count)
  )
  cells$life <- 500 * exp(cells$a + 0.2 * cells$b + rnorm(count, 0, noise))
  cells
}

covers <- function(prediction, truth) {
  prediction$.pred_lower <= truth & truth <= prediction$.pred_upper
}

# Calls `ask(x)` in a new R process.
ask_new_process <- function(x, ask) {
  file <- withr::local_tempfile()
  environment(ask) <- globalenv()
  saveRDS(list(x = x, ask = ask), file)
  script <- withr::local_tempfile(
    lines = "library(cyclelife); f <- commandArgs(TRUE); y <- readRDS(f); saveRDS(y$ask(y$x), f)"
  )
  system2(file.path(R.home("bin"), "Rscript"), shQuote(c(script, file)))
  readRDS(file)
}
