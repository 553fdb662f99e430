tested <- c("B0005", "B0006", "B0007", "B0018")
capacities <- read_table("nasa", "capacity.csv")
records <- read_nasa_records(tested)
records <- records[records$step == "discharge", ]
runs <- expand.grid(cell = tested, run = seq_len(sized(1, 3)), stringsAsFactors = FALSE)

fit_without <- function(cell, ...) soh_bcnn(records[records$cell != cell, ], capacities, ...)

over_runs <- function(rows) {
  rows$value <- ave(rows$value, rows[c("case", "model", "measure")])
  unique(rows)
}

# The rows of compare_members() on the test cell. Its naive forecast has no CRPS, and is left out.
member_rows <- function(fit, case, prefix) {
  table <- compare_members(fit, records[records$cell == case$cell, ], capacities)
  table$mse <- table$rmse^2
  measures <- c("mse", "r_squared", "nll", "crps", "picp")
  do.call(rbind, lapply(which(table$model != "no change"), function(row) {
    model <- paste0(prefix, ", ", sub("^all$", "one network", table$model[[row]]))
    result_rows(case$cell, model, table[row, measures])
  }))
}

# The last capacity, plus any of the other cells' changes in one cycle.
naive_rows <- function(case) {
  paths <- split(capacities$capacity_ah, capacities$cell)[tested]
  changes <- unlist(lapply(paths[tested != case$cell], diff))
  own <- paths[[case$cell]]
  errors <- diff(own)
  crps <- mean(abs(outer(errors, changes, "-"))) - mean(abs(outer(changes, changes, "-"))) / 2
  r_squared <- score(head(own, -1), own[-1])$r_squared
  measures <- list(mse = mean(errors^2), r_squared = r_squared, crps = crps)
  result_rows(case$cell, "no change", measures)
}

test_that("the default's stacked networks have the published score, and beat one network", {
  set.seed(1)
  rows <- each_result(runs, function(case) {
    forms <- c(default = FALSE, sized(NULL, c(published = TRUE)))
    found <- lapply(names(forms), function(form) {
      do.call(rbind, lapply(c("log_score", "none"), function(stacking) {
        fit <- fit_without(case$cell, stacking, epochs = 300, published = forms[[form]])
        member_rows(fit, case, form)
      }))
    })
    do.call(rbind, c(found, list(naive_rows(case))))
  })
  keep_results("alcibar tables 2 and 3", over_runs(rows))
  models <- c("default, stacked by log score", "default, one network", "no change")
  crps <- sapply(models, function(model) result_of(rows, model, measure = "crps"))
  measured("BCNN's CRPS (stacked, single, no change)", crps)
  expect_lte(crps[[1]], 0.02)
  expect_lt(crps[[1]], crps[[2]])
  expect_close(crps[[3]], mean(c(5.4, 9.5, 5.2, 9.0)) / 1000, 0.01)
  expect_true(all(is.finite(rows$value)))
})

test_that("each of our changes is scored in turn, and together they lower the CRPS", {
  steps <- list(
    `and a falling learning rate` = list(form = list(anneal = TRUE)),
    `and even times, about the mean curve` = list(form = list(anneal = TRUE, as_logged = FALSE)),
    `and a lighter prior` = list(form = list(anneal = TRUE, as_logged = FALSE), weight = 0.3)
  )
  steps <- c(list(published = list()), sized(steps[3], steps))
  paper_form <- bcnn_form(TRUE)
  set.seed(1)
  rows <- each_result(sized(runs[1, ], runs), function(case) {
    do.call(rbind, lapply(names(steps), function(model) {
      local_form("bcnn_form", modifyList(paper_form, as.list(steps[[model]]$form)))
      fit <- fit_without(
        case$cell, published = TRUE, prior_weight = steps[[model]]$weight %||% 1,
        epochs = sized(30, 300)
      )
      found <- member_rows(fit, case, "")
      replace(found[found$model == ", stacked by log score", ], "model", model)
    }))
  })
  keep_results("alcibar changes", over_runs(rows[rows$measure %in% c("mse", "crps", "picp"), ]))
  crps <- sapply(names(steps), function(model) result_of(rows, model, measure = "crps"))
  expect_lt(measured("CRPS after each change", crps)[[length(crps)]], crps[[1]])
})
