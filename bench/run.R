# Runs the benchmarks whose names match ONLY, and rewrites their rows in vignettes/scale.Rmd.
results <- tempfile()
dir.create(results)
Sys.setenv(BENCH_RESULTS = results)
pattern <- sprintf("^bench-.*(%s)", Sys.getenv("ONLY"))
for (script in list.files("bench", pattern, full.names = TRUE)) {
  if (system2(file.path(R.home("bin"), "Rscript"), script) != 0) stop(script, " failed.")
}

source("tools/pages.R")
page <- readLines("vignettes/scale.Rmd")
block_ends <- function(name) match(sprintf(c("<!-- %s -->", "<!-- end of %s -->"), name), page)

# A partial run keeps the rows that it has not measured. A row is known by its first entry.
table_lines <- function(name) {
  lines <- markdown_lines(readRDS(file.path(results, name)))
  ends <- block_ends(name)
  old <- grep("^[|]", page[ends[[1]]:ends[[2]]], value = TRUE)
  by_row <- name %in% c("speed", "scale", "degradation")
  if (!nzchar(Sys.getenv("ONLY")) || !by_row || old[[1]] != lines[[1]]) {
    return(lines)
  }
  key <- function(lines) sub(" [|] .*", "", lines)
  all <- c(lines, old)
  all[match(unique(key(c(old, lines))), key(all))]
}

processor <- sub(".*: ", "", grep("^model name", readLines("/proc/cpuinfo"), value = TRUE)[[1]])
blocks <- lapply(setNames(nm = list.files(results)), table_lines)
blocks$hardware <- strwrap(width = 100, paste0(
  "Hardware: ", parallel::detectCores(), " cores of ", processor, "; R ", getRversion(), "; ",
  system(paste(system("R CMD config CXX17", TRUE), "--version"), TRUE)[[1]], "; BLAS ",
  basename(extSoftVersion()[["BLAS"]]), "."
))

for (name in names(blocks)) {
  ends <- block_ends(name)
  page <- c(page[seq_len(ends[[1]])], blocks[[name]], "", page[ends[[2]]:length(page)])
}
writeLines(page, "vignettes/scale.Rmd")
cat("\nThe tables are in vignettes/scale.Rmd.\n")
