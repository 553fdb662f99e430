# Builds `simulated_drive`. Run from the project's root.
source("tests/testthat/helper-soc.R")
set.seed(2014)

rounded <- function(records) {
  transform(
    records, voltage_v = round(voltage_v + rnorm(nrow(records), 0, 0.002), 4), soc = round(soc, 5)
  )
}
slow <- plain_cell(seq(0, 144000, 120), rep(c(-0.1, 0, 0.1), c(600, 1, 600)))
simulated_drive <- list(
  slow = rounded(slow)[1:3],
  test = rounded(plain_cell(seq(0, 6400, 2), drive_current(3201)))[1:3],
  use = rounded(plain_cell(seq(0, 6000, 2), drive_current(3001), soc = 0.95))
)
save(simulated_drive, file = "data/simulated_drive.rda", compress = "xz")
