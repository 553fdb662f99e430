# degradation_model() and what uses its fits, on real studies, against the release of format 2.
source("bench/helpers.R")
source("bench/studies.R")
studies <- bench_studies()
before <- releases[[2]]

# Each version works in a process of its own. Times are the processor's, unless `threads` is 2.
workers <- list(before = release_worker(before), now = release_worker(NULL))
timed <- function(version, code, study, seed = 1, threads = 1, wide = TRUE) {
  parallel::clusterCall(workers[[version]], function(code, study, seed, threads, wide) {
    options(cyclelife.threads = threads)
    cyclelife:::allow_wide_vectors_cpp(wide)
    set.seed(seed)
    invisible(gc())
    times <- system.time(suppressWarnings(eval(code, study, globalenv())))
    if (threads == 1) sum(times[1:2]) else times[["elapsed"]]
  }, code, study, seed, threads, wide)[[1]]
}
fitting <- quote(fit <<- do.call(degradation_model, arguments))
geometric_mean <- function(x) exp(mean(log(x)))

is_mixed <- function(version) {
  mixing <- parallel::clusterEvalQ(workers[[version]], fit$sampling$mixing)[[1]]
  is_scale <- grepl("^(sd_|sigma|memory)", mixing$term)
  all(mixing$rhat <= ifelse(is_scale, 1.05, 1.02), mixing$ess_bulk >= ifelse(is_scale, 100, 400))
}

reporting <- function(backtest) {
  bquote(report(fit, tempfile(fileext = ".html"), threshold, use, backtest = .(backtest)))
}
uses <- list(
  TBSI = list(`report(), default` = reporting(TRUE)),
  Naumann = list(`report(), no backtest` = reporting(FALSE)),
  ISU = list(`conditional lives` = quote(predict(fit, threshold = threshold, conditional = TRUE)))
)

# A first report loads ggplot2's and survival's code, which neither version can help.
for (version in names(workers)) {
  warming <- quote(report(htrp(capacity_ah ~ 1, simulated_knee[1:2100, ], draws = 100), tempfile(),
                          1.7, backtest = FALSE))
  timed(version, warming, NULL)
}

# How long the chains must run depends on the seed, so today's times are means over several.
seeds <- 1:3
fits <- NULL
for (name in names(studies)) {
  study <- studies[[name]]
  old <- timed("before", fitting, study)
  over_seeds <- function(...) {
    found <- sapply(rev(seeds), \(seed) c(timed("now", fitting, study, seed, ...), is_mixed("now")))
    c(seconds = geometric_mean(found[1, ]), mixed = sum(found[2, ]))
  }
  narrow <- over_seeds(wide = FALSE)
  two <- over_seeds(threads = 2)
  one <- over_seeds()
  fits <- rbind(fits, data.frame(
    name, old, old_mixed = is_mixed("before"), one = one[["seconds"]], two = two[["seconds"]],
    narrow = narrow[["seconds"]], mixed = one[["mixed"]] + narrow[["mixed"]]
  ))
  for (task in names(uses[[name]])) {
    code <- uses[[name]][[task]]
    found <- data.frame(
      threads = 1:2, ours = c(timed("now", code, study), timed("now", code, study, threads = 2)),
      theirs = c(timed("before", code, study), timed("before", code, study, threads = 2))
    )
    found$ratio <- found$theirs / found$ours
    record_race(paste0(name, ": ", task), paste("cyclelife at", before), found)
  }
}
for (worker in workers) parallel::stopCluster(worker)

ratios <- function(seconds) short(c(fits$old / seconds, geometric_mean(fits$old / seconds)), 3)
in_seconds <- function(seconds) c(paste(short(seconds), "s"), "")
table <- data.frame(
  Study = c(fits$name, "Geometric mean"),
  Before = paste0(in_seconds(fits$old), c(ifelse(fits$old_mixed, "", ", not mixed"), "")),
  Now = in_seconds(fits$one), `Two threads` = in_seconds(fits$two), Ratio = ratios(fits$one),
  `Without AVX2` = ratios(fits$narrow), Mixed = c(paste(fits$mixed, "of", 2 * length(seeds)), ""),
  check.names = FALSE
)
show("Default fits", table)
record("studies", table)
