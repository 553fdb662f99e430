# Whether the parts of degradation_model() are linear in the cells, from a few moves of one chain.
source("bench/helpers.R")

short_run <- function(count) {
  source("tests/testthat/helper-degradation.R")
  inside <- asNamespace("cyclelife")
  processor <- function() sum(proc.time()[1:2])
  set.seed(1)
  cells <- storage_test(rep_len(c(35, 42, 48, 55), count), 0:6 * 100)
  began <- processor()
  history <- inside$degradation_history(by_storage, cells, "cell", "days", NULL)
  course <- inside$response_course(history)
  test <- inside$degradation_test(history, course, "flexible", degradation_prior(), 0)
  problem <- inside$core_problem(test$hierarchy, test$sites, test$records)
  prepared <- processor()
  # The chain is lengthened once, from 20 moves to 80. With its warm-up it makes 84.
  marks <- NULL
  shortfall <- function(draws) if (length(marks <<- c(marks, processor())) == 1) 4 else 1
  settings <- list(
    chains = 1, warm_up = 1, draws = 20, cell_draws = 1, most_gradients = 1e6, seed = 1
  )
  found <- inside$degradation_sample_cpp(problem, settings, shortfall, inside$new_executor(1))
  c(preparation = prepared - began, sweep = diff(marks) / (found$gradients * 60 / 84))
}

counts <- c(1e3, 1e4, 1e5)
found <- t(sapply(counts, in_new_process, work = short_run))
table <- data.frame(
  Cells = short(counts), `Preparation in R` = paste(short(found[, "preparation"]), "s"),
  `A sweep` = paste(short(1000 * found[, "sweep"]), "ms"),
  Memory = paste(short(found[, "peak_mb"]), "MB"), check.names = FALSE
)
show("A sweep is one gradient over all cells", table)
record("sweep", table)
