# Saves a small fit of every class in the current format, with what it answers. Run it from the
# project's root when the format changes, or for a new class. Existing files are never replaced.
library(cyclelife)
for (area in c("early", "degradation", "models", "answers")) {
  source(paste0("tests/testthat/helper-", area, ".R"))
}

save_once <- function(x, ...) {
  path <- file.path("tests/testthat/saved", ...)
  dir.create(dirname(path), showWarnings = FALSE)
  if (!file.exists(path)) saveRDS(x, path, compress = "xz")
  readRDS(path)
}

cases <- c(model_cases(), further_cases(), form_cases())
for (name in names(cases)) {
  fit <- fit_case(cases[[name]])
  file <- sprintf("format-%d-%s.rds", fit$format_version, name)
  saved <- c(cases[[name]][c("new", "ask")], list(fit = fit))
  saved$prediction <- ask_case(saved, fit)
  saved <- save_once(saved, file)
  save_once(answer_questions(name, saved), "answers", file)
}
