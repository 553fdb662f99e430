# Saves a small fit of every class in the current format, with what it predicts. Run it from the
# project's root when the format changes, or for a new class. Existing files are never replaced.
library(cyclelife)
for (area in c("early", "models")) source(paste0("tests/testthat/helper-", area, ".R"))

cases <- model_cases()
for (name in names(cases)) {
  fit <- fit_case(cases[[name]])
  path <- sprintf("tests/testthat/saved/format-%d-%s.rds", fit$format_version, name)
  saved <- c(cases[[name]][c("new", "ask")], list(fit = fit))
  saved$prediction <- ask_case(saved, fit)
  if (!file.exists(path)) saveRDS(saved, path, compress = "xz")
}
