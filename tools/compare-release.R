# Runs every example of the last release's help pages, in that release and in the installed package.
# It fails if a result has lost a class, a column or their order, and lists those that changed.
source("tools/release.R")

release_examples <- function() {
  pages <- tools::Rd_db("cyclelife", lib.loc = release_library(tail(releases, 1)))
  code <- lapply(pages, function(page) {
    path <- tempfile()
    tools::Rd2ex(page, path)
    if (file.exists(path)) parse(path, keep.source = FALSE)
  })
  Filter(length, code)
}

# For each call of each page: the `class` and `names` of its result, and the `value` of a table.
run_examples <- function(examples, libraries) {
  library(cyclelife, lib.loc = libraries)
  options(cli.progress_show_after = Inf)
  grDevices::pdf(NULL)
  lapply(examples, function(calls) {
    set.seed(1)
    scope <- new.env(parent = globalenv())
    lapply(calls, function(call) {
      value <- tryCatch(suppressMessages(suppressWarnings(eval(call, scope))), error = identity)
      is_table <- is.data.frame(value) || is.numeric(value)
      list(
        class = class(value), names = if (length(dim(value)) == 2) colnames(value),
        value = if (is.data.frame(value)) c(value) else if (is_table) list(as.vector(value)),
        error = if (inherits(value, "error")) conditionMessage(value)
      )
    })
  })
}

examples <- release_examples()
workers <- parallel::makePSOCKcluster(2)
libraries <- list(c(release_library(tail(releases, 1)), .libPaths()), .libPaths())
found <- parallel::clusterMap(workers, run_examples, list(examples), libraries)
parallel::stopCluster(workers)

verdict <- function(old, new) {
  if (!is.null(c(old$error, new$error))) {
    return(paste("BROKEN:", c(old$error, new$error)[[1]]))
  }
  lost <- c(setdiff(old$class, new$class), setdiff(old$names, new$names))
  if (length(lost) > 0 || is.unsorted(match(old$names, new$names))) {
    return(paste("BROKEN: columns out of order, or lost", toString(lost)))
  }
  kept <- if (is.null(names(old$value))) new$value else new$value[names(old$value)]
  same <- all.equal(old$value, kept, 1e-6, check.attributes = FALSE)
  if (isTRUE(same)) "same" else "changed"
}

rows <- do.call(rbind, lapply(names(examples), function(page) {
  data.frame(
    page, call = strtrim(vapply(examples[[page]], deparse1, ""), 80),
    verdict = unlist(Map(verdict, found[[1]][[page]], found[[2]][[page]]))
  )
}))
writeLines(do.call(paste, rows[rows$verdict != "same", c("verdict", "page", "call")]))
broken <- sum(startsWith(rows$verdict, "BROKEN"))
cat(length(examples), "pages,", nrow(rows), "calls:", sum(rows$verdict == "changed"), "changed,",
    broken, "broken\n")
quit(status = as.integer(broken > 0))
