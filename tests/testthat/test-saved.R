# Fits that earlier releases saved, on simulated data, and what happens when they are damaged.
files <- list.files(test_path("saved"), "[.]rds$", full.names = TRUE)
kept <- setNames(lapply(files, readRDS), sub("[.]rds$", "", basename(files)))

# The place of every vector in a fit, and in the first and last element of each long list.
leaf_paths <- function(x, path = integer()) {
  if (!is.list(x)) {
    return(if (is.atomic(x) && length(x) > 0) list(path))
  }
  places <- if (is.null(names(x))) unique(c(1, length(x))[length(x) > 0]) else seq_along(x)
  unlist(lapply(places, function(k) leaf_paths(unclass(x)[[k]], c(path, k))), recursive = FALSE)
}

change_leaf <- function(x, path, change) {
  parts <- unclass(x)
  leaf <- parts[[path[[1]]]]
  parts[path[[1]]] <- list(
    if (length(path) == 1) change(leaf) else change_leaf(leaf, path[-1], change)
  )
  structure(parts, class = oldClass(x))
}

model_paths <- function(fit) {
  own <- which(names(fit) %in% c("format_version", "outline", "call"))
  Filter(function(path) !path[[1]] %in% own, leaf_paths(fit))
}

test_that("a fit of every class is saved in the current format", {
  expected <- paste0("format-", current_format, "-", names(model_cases()))
  expect_equal(setdiff(expected, names(kept)), character())
})

# Releases up to format 2 ended a new cell's life at its first noisy group. That result was
# corrected, so for those fits it is expected as a new fit of the same cells gives it.
with_corrected_lives <- function(name, case) {
  if (inherits(case$fit, "cyclelife_trp") && case$fit$format_version < 3) {
    today <- replace(case, "fit", list(refit(case$fit, case$fit$data)))
    answers <- answer_questions(sub("format-[0-9]+-", "", name), today)
    case$corrected <- answers[c("life", "quantiles", "backtest")]
    if (!is.null(case$ask$threshold)) case$prediction <- ask_case(today, today$fit)
  }
  case
}

for (name in names(kept)) {
  case <- with_corrected_lives(name, kept[[name]])

  test_that(paste(name, "opens whole, and predicts as it did"), {
    expect_equal(ask_case(case, case$fit), case$prediction, tolerance = 1e-4)
    expect_output(print(case$fit))
    expect_equal(quietly(glance(case$fit))$nobs, nobs(case$fit))
    case$fit$outline <- NULL
    expect_equal(ask_case(case, case$fit), case$prediction, tolerance = 1e-4)
  })

  test_that(paste(name, "gives every other answer as it did"), {
    skip_on_cran()
    expected <- readRDS(test_path("saved", "answers", paste0(name, ".rds")))
    expected[names(case$corrected)] <- case$corrected
    found <- answer_questions(sub("format-[0-9]+-", "", name), case)
    for (question in names(expected)) {
      # Remaining lives have since gained a last column, with the cells' names.
      if (identical(setdiff(names(found[[question]]), names(expected[[question]])), "cell")) {
        expect_equal(tail(names(found[[question]]), 1), "cell")
        found[[question]]$cell <- NULL
      }
      expect_equal(found[[question]], expected[[question]], tolerance = 1e-4, label = question)
    }
  })

  test_that(paste(name, "is refused if a part is lost, cut short or of another type"), {
    withr::local_seed(1)
    changes <- c(function(x) NULL, function(x) x[-1], as.list)
    for (path in sample(model_paths(case$fit), 8)) {
      damaged <- change_leaf(case$fit, path, sample(changes, 1)[[1]])
      expect_error(
        ask_case(case, damaged), names(case$fit)[[path[[1]]]], class = "cyclelife_damaged"
      )
    }
    case$fit$format_version <- NULL
    expect_error(ask_case(case, case$fit), "no format version", class = "cyclelife_damaged")
  })

  # Under `make sanitize`, a read out of bounds stops this test too.
  test_that(paste(name, "survives damage that its outline does not show"), {
    skip_on_cran()
    withr::local_seed(2)
    fit <- replace(case$fit, "outline", NULL)
    changes <- c(
      function(x) x[-1], function(x) c(x, x), function(x) replace(x, length(x), NA),
      function(x) if (is.integer(x)) replace(x, 1, -1L) else rev(x),
      function(x) if (is.integer(x)) replace(x, length(x), 99999L) else x[0]
    )
    paths <- model_paths(fit)
    trials <- expand.grid(path = seq_along(paths), change = seq_along(changes))
    if (!nzchar(Sys.getenv("LONG"))) trials <- trials[sample.int(nrow(trials), 12), ]
    outcomes <- unlist(Map(function(path, change) {
      damaged <- change_leaf(fit, paths[[path]], changes[[change]])
      tryCatch(class(suppressWarnings(ask_case(case, damaged))), error = function(error) "error")
    }, trials$path, trials$change))
    expect_equal(setdiff(outcomes, c("error", "cyclelife_noted", "data.frame")), character())
    expect_equal(ask_case(case, case$fit), case$prediction, tolerance = 1e-4)
  })
}

test_that("an index out of range is an error, although the outline is whole", {
  damage <- list(
    `format-1-qrf` = function(fit) within(fit, forest$trees[[1]][[2]][[1]] <- 99999L),
    `format-1-qrf` = function(fit) within(fit, forest$trees[[2]][[4]][[1]] <- -1L),
    `format-1-qrf` = function(fit) within(fit, forest$ranks[[1]] <- 99999L),
    `format-1-early_life` = function(fit) within(fit, calibration$model[[1]] <- 50L),
    `format-1-lstm` = function(fit) within(fit, network$layers[[1]]$units <- 400),
    `format-1-bcnn` = function(fit) within(fit, network$channels <- 9)
  )
  for (k in seq_along(damage)) {
    case <- kept[[names(damage)[[k]]]]
    fit <- structure(damage[[k]](unclass(case$fit)), class = class(case$fit))
    expect_error(ask_case(case, fit), "do not match", class = "cyclelife_damaged")
  }
})

test_that("a parameter may be changed on purpose, and a note added", {
  case <- kept[["format-1-esc"]]
  case$fit$table$voltage_v <- case$fit$table$voltage_v + 0.02
  case$fit$note <- "curve raised"
  expect_equal(ask_case(case, case$fit), case$prediction + 0.02)
})
