# Builds `simulated_service`. Run from the project's root.
source("tests/testthat/helper-degradation.R")
source("tests/testthat/helper-service.R")
set.seed(1049)

test <- transform(service_test(), capacity = round(capacity, 4))
simulated_service <- list(test = test, log = service_log(), climate = service_climate())
save(simulated_service, file = "data/simulated_service.rda", compress = "xz")
