# Checks that the areas of R/, which are the files' prefixes, keep to their layers.

layers <- list(
  shared = c("core", "score", "table", "record", "history", "paths", "duty", "life", "regression"),
  learners = c("forest", "gp", "conformal", "network", "read"),
  models = c("trp", "degradation", "lifetime", "curve", "early", "fleet", "forecast", "soc"),
  "any model" = c("backtest", "competing", "decision", "plan", "report", "interpret"),
  # It reads older saved fits, so it knows the models' insides. No other area may use it.
  "older fits" = "legacy"
)
layer_of <- setNames(rep(seq_along(layers), lengths(layers)), unlist(layers))
model_layer <- match("models", names(layers))

strings_in <- function(code) {
  if (is.character(code)) code else if (is.recursive(code)) unlist(lapply(code, strings_in))
}

# For each definition in a file: its `name`, its `area`, the `globals` and the `strings` in it.
definitions_in <- function(file) {
  assignments <- Filter(
    function(code) is.call(code) && identical(code[[1]], quote(`<-`)),
    parse(file, keep.source = FALSE)
  )
  lapply(assignments, function(code) {
    list(
      name = as.character(code[[2]]), area = sub("-.*", "", basename(file)),
      globals = codetools::findGlobals(as.function(list(code[[3]]))),
      strings = strings_in(code[[3]])
    )
  })
}

# A row for each name that one area takes from another.
area_uses <- function(definitions) {
  home <- setNames(sapply(definitions, `[[`, "area"), sapply(definitions, `[[`, "name"))
  uses <- do.call(rbind, lapply(definitions, function(definition) {
    name <- intersect(definition$globals, names(home))
    data.frame(from = rep(definition$area, length(name)), to = unname(home[name]), name)
  }))
  unique(uses[uses$from != uses$to, ])
}

# Peeling off the areas that use no other, or that no other uses, leaves the circles.
on_circles <- function(uses) {
  inner <- uses[uses$to %in% uses$from & uses$from %in% uses$to, ]
  if (nrow(inner) == nrow(uses)) inner else on_circles(inner)
}

# A class of fit belongs to the area of its predict() method, and no other may switch on it.
foreign_classes <- function(definitions) {
  predictors <- Filter(function(x) startsWith(x$name, "predict.cyclelife_"), definitions)
  classes <- sub("^predict[.]", "", sapply(predictors, `[[`, "name"))
  owners <- sapply(predictors, `[[`, "area")
  unlist(lapply(definitions, function(definition) {
    # A model may inherit from a learner below it.
    foreign <- owners != definition$area & layer_of[owners] >= min(
      layer_of[[definition$area]], model_layer
    )
    # htrp() gives its fits the class whose methods also read those that it saved in format 1.
    allowed <- definition$name == "htrp_class" || definition$area == "legacy"
    named <- if (!allowed) intersect(definition$strings, classes[foreign])
    sprintf("%s() in %s names the class %s", definition$name, definition$area, named)
  }))
}

layer_faults <- function(folder, exported) {
  files <- list.files(folder, "-.*[.]R$", full.names = TRUE)
  definitions <- do.call(c, lapply(files, definitions_in))
  unplaced <- setdiff(sapply(definitions, `[[`, "area"), names(layer_of))
  if (length(unplaced) > 0) {
    return(paste("the area", unplaced, "has no layer"))
  }
  names <- sapply(definitions, `[[`, "name")
  if (anyDuplicated(names)) {
    return(paste(names[duplicated(names)], "is defined twice"))
  }
  uses <- area_uses(definitions)
  from <- layer_of[uses$from]
  to <- layer_of[uses$to]
  fault <- function(uses, why) sprintf("%s uses %s of %s, %s", uses$from, uses$name, uses$to, why)
  inside_model <- to == model_layer & from >= model_layer & !uses$name %in% exported &
    uses$from != "legacy"
  c(
    fault(uses[to > from, ], "which lies above it"), fault(on_circles(uses), "in a circle"),
    fault(uses[inside_model, ], "which that model does not export"), foreign_classes(definitions)
  )
}

faults <- layer_faults("R", parseNamespaceFile(basename(getwd()), "..")$exports)
writeLines(c(faults, paste(length(faults), "faults in the layers")))
quit(status = as.integer(length(faults) > 0))
