tested <- c("B0005", "B0006", "B0007", "B0018")
capacities <- read_table("nasa", "capacity.csv")
records <- read_nasa_records(tested)
records <- records[records$step == "discharge", ]

# The paper scores from cycle 31.
scored_records <- function(cell) records[records$cell == cell & records$cycle > 30, ]
runs <- expand.grid(cell = tested, run = seq_len(sized(1, 3)), stringsAsFactors = FALSE)

fit_without <- function(cell, ...) soh_bcnn(records[records$cell != cell, ], capacities, ...)

over_runs <- function(rows) {
  rows$value <- ave(rows$value, rows[c("case", "model", "measure")])
  unique(rows)
}

# The rows of compare_members() on the test cell. Its naive forecast has no CRPS, and is left out.
member_rows <- function(fit, case, prefix, ...) {
  table <- compare_members(fit, scored_records(case$cell), capacities, ...)
  table$mse <- table$rmse^2
  measures <- c("mse", "r_squared", "nll", "crps", "picp")
  do.call(rbind, lapply(which(table$model != "no change"), function(row) {
    model <- paste0(prefix, ", ", sub("^all$", "one network", table$model[[row]]))
    result_rows(case$cell, model, table[row, measures])
  }))
}

# The last capacity, plus any of the other cells' changes in one cycle.
naive_rows <- function(case, from = 31) {
  paths <- split(capacities$capacity_ah, capacities$cell)[tested]
  changes <- unlist(lapply(paths[tested != case$cell], diff))
  own <- paths[[case$cell]]
  own <- own[from:length(own)]
  errors <- diff(own)
  crps <- mean(abs(outer(errors, changes, "-"))) - mean(abs(outer(changes, changes, "-"))) / 2
  r_squared <- score(head(own, -1), own[-1])$r_squared
  measures <- list(mse = mean(errors^2), r_squared = r_squared, crps = crps)
  result_rows(case$cell, "no change", measures)
}

form_rows <- function(case, form) {
  ensemble <- fit_without(case$cell, published = form == "published")
  online <- if (sized(form == "published" && case$cell == "B0005", TRUE)) {
    member_rows(ensemble, case, paste(form, "online"), weights = "online")
  }
  single <- if (form == "default" || sized(FALSE, TRUE)) {
    member_rows(fit_without(case$cell, "none", published = form == "published"), case, form)
  }
  rbind(member_rows(ensemble, case, form), online[!grepl("without", online$model), ], single)
}

test_that("the published ensemble learns, and the default has about the paper's CRPS", {
  set.seed(1)
  rows <- each_result(runs, function(case) {
    forms <- c("default", if (case$cell %in% sized(tested[1:2], tested)) "published")
    do.call(rbind, c(lapply(forms, form_rows, case = case), list(naive_rows(case))))
  })
  keep_results("alcibar tables 2 and 3", over_runs(rows))
  crps <- function(model) result_of(rows, model, measure = "crps")
  models <- grep("without", unique(rows$model), invert = TRUE, value = TRUE)
  for (model in models) measured(paste("CRPS,", model), crps(model))
  # A short run trains once, for two cells. The mean capacity alone scores 0.11.
  expect_lte(crps("published, stacked by log score"), sized(0.045, 0.03))
  expect_lte(crps("default, stacked by log score"), 0.02)
  expect_lt(crps("default, stacked by log score"), crps("default, one network"))
  expect_true(all(is.finite(rows$value)))
})

test_that("over all cycles, the forecast of no change has the reference's CRPS", {
  rows <- do.call(rbind, lapply(tested, function(cell) naive_rows(list(cell = cell), from = 1)))
  expect_close(rows$value[rows$measure == "crps"], c(5.4, 9.5, 5.2, 9.0) / 1000, 0.01)
})

# The published form with one thing changed. Each member is scored on the training cell that it
# lacks, and has a `loss`, the negative bound for each example. Neither figure sees the test cell.
changed_rows <- function(case, changes) {
  published <- bcnn_form(TRUE)
  do.call(rbind, lapply(names(changes), function(model) {
    local_form("bcnn_form", modifyList(published, changes[[model]]))
    fit <- fit_without(case$cell, published = TRUE)
    crps_of <- function(cell, model) {
      table <- quietly(compare_members(fit, scored_records(cell), capacities))
      table$crps[table$model == model]
    }
    inner <- sapply(setdiff(tested, case$cell), \(cell) crps_of(cell, paste("without", cell)))
    result_rows(case$cell, model, c(
      loss = mean(sapply(fit$models, function(x) median(tail(x$history$training, 20)))),
      training = mean(inner), test = crps_of(case$cell, "stacked by log score")
    ))
  }))
}

test_that("on the training cells, our choices for the published form beat the plainest ones", {
  plainest <- list(largest_norm = Inf, standardised_start = FALSE, with_rest = TRUE, averaging = 0)
  changes <- list(
    `as chosen` = list(), `none of the four` = plainest, `no clipping` = plainest[1],
    `Glorot's start` = plainest[2], `the rest is kept` = plainest[3],
    `no running mean` = plainest[4]
  )[sized(1:2, 1:6)]
  set.seed(1)
  rows <- over_runs(each_result(sized(runs[1, ], runs), function(case) changed_rows(case, changes)))
  keep_results("alcibar choices", rows)
  for (measure in c("loss", "training")) {
    found <- xtabs(value ~ model + case, rows[rows$measure == measure, ])
    expect_true(all(found["as chosen", ] < found["none of the four", ]), label = measure)
  }
})
