# Each decision for ten conditions, as a share of the time of the fit that it comes from.
source("bench/helpers.R")
source("tests/testthat/helper-degradation.R")
set.seed(1)

test <- storage_test()
new <- data.frame(temperature_c = 31:40, age = 1:10 * 50, count = 1000)
table <- do.call(rbind, lapply(c("flexible", "power"), function(curve) {
  fitting <- seconds(fit <- degradation_model(by_storage, test, "days", curve = curve))
  deciding <- suppressWarnings(c(
    `b_life()` = seconds(b_life(fit, new, threshold = 0.8)),
    `reliability()` = seconds(reliability(fit, new, 1000, threshold = 0.8)),
    `compare_lives()` = seconds(compare_lives(fit, new, new[1, ], threshold = 0.8)),
    `warranty()` = seconds(warranty(fit, new, 300, threshold = 0.8))
  ))
  shares <- setNames(as.list(short(deciding / fitting)), paste0("`", names(deciding), "`"))
  data.frame(Curve = curve, Fit = paste(short(fitting), "s"), shares, check.names = FALSE)
}))
show("Ten conditions, over the time of the fit", table)
record("decisions", table)
