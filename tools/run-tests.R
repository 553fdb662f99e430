# Runs a folder of tests against the installed package, and ends with the counts.
# In CI a skipped test is a failure, so that missing data cannot pass unnoticed.

folder <- commandArgs(trailingOnly = TRUE)[[1]]
Sys.setenv(NOT_CRAN = "true", TESTTHAT_EDITION = "3")
# The validation files start workers of their own.
in_parallel <- basename(folder) == "testthat" && !nzchar(Sys.getenv("SERIAL"))
options(testthat.summary.max_reports = 100)
Sys.setenv(TESTTHAT_PARALLEL = format(in_parallel), TESTTHAT_CPUS = "2")
options(cli.progress_show_after = Inf)
results <- as.data.frame(testthat::test_dir(
  folder,
  filter = if (nzchar(Sys.getenv("ONLY"))) Sys.getenv("ONLY"),
  package = "cyclelife", load_package = "installed", reporter = "summary", stop_on_failure = FALSE
))
in_ci <- tolower(Sys.getenv("CI")) == "true"
failed <- results$failed > 0 | results$error | results$warning > 0 | (in_ci & results$skipped)
skipped <- results$skipped & !failed
slow <- results[order(-results$real)[seq_len(min(5, nrow(results)))], ]
if (!in_parallel) cat(sprintf("%4.0f s  %s\n", slow$real, slow$test), sep = "")
counts <- c(sum(!failed & !skipped), sum(failed))

dir.create("build", showWarnings = FALSE)
writeLines(paste(counts, collapse = " "), file.path("build", paste0(basename(folder), ".counts")))
cat(counts[[1]], " passed, ", counts[[2]], " failed", sep = "")
cat(if (any(skipped)) paste0(", ", sum(skipped), " skipped"), "\n", sep = "")
quit(status = as.integer(any(failed)))
