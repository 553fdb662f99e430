library(testthat)
library(cyclelife)

test_check("cyclelife")
