# Whether degradation_model() gives the lives that the release of format 2 gave, on real studies.
source("bench/helpers.R")
source("bench/studies.R")
before <- releases[[2]]

# The fit is kept in `file`, if that is given, since the release takes 20 minutes for them all.
lives_of <- function(study, file = NULL) {
  options(warn = -1)
  if (length(file) == 1 && file.exists(file)) {
    fit <- readRDS(file)
  } else {
    set.seed(1)
    fit <- do.call(degradation_model, c(study$arguments, draws = 8000))
    if (length(file) == 1) saveRDS(fit, file)
  }
  limits <- c("estimate", "conf.low", "conf.high")
  lives <- rbind(
    `Typical life` = unlist(eop(fit, study$threshold, study$use)[limits]),
    B10 = unlist(b_life(fit, study$use, threshold = study$threshold)[limits]),
    `New cell` = unlist(predict(fit, study$use, threshold = study$threshold))
  )
  mixing <- fit$sampling$mixing
  list(lives = log(lives), mixed = max(mixing$rhat) <= 1.02 && min(mixing$ess_bulk) >= 400)
}

worker <- release_worker(before)
studies <- bench_studies()
table <- do.call(rbind, lapply(names(studies), function(name) {
  file <- file.path(release_library(before), paste0(name, ".rds"))
  old <- parallel::clusterCall(worker, lives_of, studies[[name]], file)[[1]]
  gaps <- abs(lives_of(studies[[name]])$lives - old$lives) / ((old$lives[, 3] - old$lives[, 2]) / 2)
  data.frame(
    Study = paste0(name, if (!old$mixed) " (not mixed before)"),
    as.list(round(apply(gaps, 1, max), 3)), check.names = FALSE
  )
}))
parallel::stopCluster(worker)
show("The greatest gap of an estimate or a limit, in half-widths of log life", table)
record("agreement", table)
