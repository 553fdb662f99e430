# The default plan from a pilot, in fits of that pilot, by processor time on one thread.
source("bench/helpers.R")
source("tests/testthat/helper-degradation.R")
source("tests/testthat/helper-models.R")
set.seed(1)
options(cyclelife.threads = 1, cli.progress_show_after = Inf)

processor_seconds <- function(code) sum(system.time(code)[c("user.self", "sys.self")])

use <- data.frame(temperature_c = 30)
cost <- function(name, fit, ...) {
  fitting <- median(replicate(5, processor_seconds(fit())))
  pilot <- fit()
  planning <- processor_seconds(plan <- plan_test(pilot, ..., newdata = use))
  data.frame(
    Pilot = name, Fit = paste(short(fitting), "s"), Plan = paste(short(planning), "s"),
    `Simulated tests` = nrow(plan) * attr(plan, "about")$simulations,
    `In fits` = round(planning / fitting), check.names = FALSE
  )
}
records <- storage_test()
lives <- censored_lives()
table <- rbind(
  cost("12 stored cells", function() degradation_model(by_storage, records, "days"), 0.8),
  cost("36 lives", function() life_model(by_lives, lives))
)
show("The default plan", table)
record("plan", table)
