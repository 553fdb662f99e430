# Runs the benchmarks whose names match ONLY. A whole run rewrites vignettes/scale.Rmd's tables.
results <- tempfile()
dir.create(results)
Sys.setenv(BENCH_RESULTS = results)
for (script in list.files("bench", paste0("^bench-.*", Sys.getenv("ONLY")), full.names = TRUE)) {
  if (system2(file.path(R.home("bin"), "Rscript"), script) != 0) stop(script, " failed.")
}
if (nzchar(Sys.getenv("ONLY"))) quit()

markdown <- function(table) {
  rows <- c(paste(names(table), collapse = " | "), do.call(paste, c(unname(table), sep = " | ")))
  append(paste("|", rows, "|"), paste0(strrep("|---", ncol(table)), "|"), 1)
}

processor <- sub(".*: ", "", grep("^model name", readLines("/proc/cpuinfo"), value = TRUE)[[1]])
blocks <- lapply(setNames(nm = list.files(results)), \(x) markdown(readRDS(file.path(results, x))))
blocks$hardware <- strwrap(width = 100, paste0(
  "Hardware: ", parallel::detectCores(), " cores of ", processor, "; R ", getRversion(), "; ",
  system(paste(system("R CMD config CXX17", TRUE), "--version"), TRUE)[[1]], "; BLAS ",
  basename(extSoftVersion()[["BLAS"]]), "."
))

page <- readLines("vignettes/scale.Rmd")
for (name in names(blocks)) {
  ends <- match(sprintf(c("<!-- %s -->", "<!-- end of %s -->"), name), page)
  page <- c(page[seq_len(ends[[1]])], blocks[[name]], "", page[ends[[2]]:length(page)])
}
writeLines(page, "vignettes/scale.Rmd")
cat("\nThe tables are in vignettes/scale.Rmd.\n")
