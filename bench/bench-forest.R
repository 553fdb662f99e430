# qrf() against ranger, and against grf and quantregForest where they are installed.
source("bench/helpers.R")
friedman <- function(rows, features) {
  x <- matrix(runif(rows * features), rows)
  mean <- 10 * sin(pi * x[, 1] * x[, 2]) + 20 * (x[, 3] - 0.5)^2 + 10 * x[, 4] + 5 * x[, 5]
  data.frame(x, y = mean + rnorm(rows))
}

# Each grows trees of about one size, and returns its nodes a tree and its quantiles.
forests <- list(
  cyclelife = function(train, test, trees, mtry) {
    fit <- qrf(y ~ ., train, trees, mtry, min_leaf = 3)
    nodes <- mean(sapply(fit$forest$trees, function(tree) length(tree[[1]])))
    list(nodes, predict(fit, test, type = "quantile", probs = c(0.025, 0.5, 0.975)))
  },
  ranger = function(train, test, trees, mtry) {
    fit <- ranger::ranger(
      y ~ ., train, trees, mtry,
      min.node.size = 10, quantreg = TRUE, num.threads = 2, oob.error = FALSE, verbose = FALSE
    )
    found <- predict(
      fit, test, type = "quantiles", quantiles = c(0.025, 0.5, 0.975), num.threads = 2
    )
    list(mean(lengths(fit$forest$split.values)), found$predictions)
  },
  grf = function(train, test, trees, mtry) {
    x <- setdiff(names(train), "y")
    fit <- grf::quantile_forest(
      train[x], train$y, trees, regression.splitting = TRUE, sample.fraction = 0.632, mtry = mtry,
      min.node.size = 3, honesty = FALSE, alpha = 0, num.threads = 2
    )
    found <- predict(fit, test[x], c(0.025, 0.5, 0.975), num.threads = 2)
    list(mean(lengths(fit$`_split_vars`)), found$predictions)
  },
  quantregForest = function(train, test, trees, mtry) {
    x <- setdiff(names(train), "y")
    fit <- quantregForest::quantregForest(
      train[x], train$y, ntree = trees, mtry = mtry, nodesize = 10
    )
    list(mean(fit$forest$ndbigtree), predict(fit, test[x], c(0.025, 0.5, 0.975)))
  }
)
forests <- forests[nzchar(sapply(names(forests), function(name) system.file(package = name)))]

accuracy <- function(quantiles, truth) {
  prediction <- setNames(as.data.frame(quantiles), c(".pred_lower", ".pred", ".pred_upper"))
  unlist(score(prediction, truth)[c("rmse", "ais")])
}

with_ratio <- function(rows) {
  table <- data.frame(package = names(rows), do.call(rbind, rows))
  transform(table, ratio = seconds / seconds[[1]])
}

set.seed(1)
cells <- friedman(99, 12)
fit <- qrf(y ~ ., cells, 1000, 4, min_leaf = 3)
ours <- c(
  seconds = seconds(predict_loo(qrf(y ~ ., cells, 1000, 4, min_leaf = 3))),
  nodes = forests$cyclelife(cells, cells, 1000, 4)[[1]],
  accuracy(predict_loo(fit, type = "quantile", probs = c(0.025, 0.5, 0.975)), cells$y)
)
theirs <- lapply(forests[-1], function(forest) {
  time <- seconds(found <- lapply(1:99, \(i) forest(cells[-i, ], cells[i, ], 1000, 4)), runs = 1)
  quantiles <- do.call(rbind, lapply(found, `[[`, 2))
  c(seconds = time, nodes = found[[1]][[1]], accuracy(quantiles, cells$y))
})
show(
  "Leave-one-out intervals, 99 cells, 1,000 trees", with_ratio(c(list(cyclelife = ours), theirs))
)
for (peer in names(theirs)) {
  task <- "Leave-one-out intervals, 99 cells, 1,000 trees"
  record_race(task, with_version(peer), ours[[1]], theirs[[peer]][[1]])
}

train <- friedman(20000, 20)
test <- friedman(20000, 20)
# quantregForest would take a quarter of an hour.
forests$quantregForest <- NULL
large <- lapply(forests, in_new_process, work = function(forest, train, test, accuracy) {
  time <- seconds(found <- forest(train, test, 500, 6), runs = 1)
  c(seconds = time, nodes = found[[1]], accuracy(found[[2]], test$y))
}, train, test, accuracy)
show("Fit and quantiles, 20,000 rows of 20 features, 500 trees", with_ratio(large))
costs <- lapply(large, `[`, c("seconds", "peak_mb"))
for (peer in names(large)[-1]) {
  task <- "Forest and quantiles, 20,000 rows, 500 trees"
  record_race(task, with_version(peer), costs[[1]], costs[[peer]])
}

show(
  "100 tuning trials on 99 cells", data.frame(seconds = seconds(tune_qrf(y ~ ., cells), runs = 1))
)
