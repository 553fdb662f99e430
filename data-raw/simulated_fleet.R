# Builds `simulated_fleet`. Run from the project's root.
set.seed(2024)

cycles <- do.call(rbind, lapply(1:36, function(k) {
  life <- rlnorm(1, log(200), 0.25)
  straight <- plogis(rnorm(1, 0, 0.15))
  # Every sixth cell is still in service.
  cycle <- seq_len(round(life * if (k %% 6 == 0) 0.7 else 1.1))
  wear <- straight * cycle / life + (1 - straight) * (cycle / life)^4
  noise <- stats::filter(rnorm(length(cycle), 0, 0.001), 0.8, "recursive")
  data.frame(
    cell = sprintf("F%02d", k), cycle = as.numeric(cycle),
    capacity_ah = round(rnorm(1, 2, 0.008) - 0.4 * wear + as.vector(noise), 4),
    internal_resistance_ohm = round(0.05 + 0.015 * cycle / life + rnorm(length(cycle), 0, 3e-4), 4)
  )
}))

discharges <- cycles[cycles$cell <= "F04" & cycles$cycle <= 100, ]
records <- do.call(rbind, lapply(split(discharges, seq_len(nrow(discharges))), function(row) {
  used <- seq(0, 1, length.out = 25)
  data.frame(
    cell = row$cell, cycle = row$cycle, time_s = round(1800 * row$capacity_ah * used),
    current_a = -2,
    voltage_v = round(4.15 - 0.6 * used - 0.7 * used^10 - 2 * row$internal_resistance_ohm, 3),
    temperature_c = round(25 + 200 * row$internal_resistance_ohm * used + rnorm(25, 0, 0.05), 1)
  )
}))
rownames(records) <- NULL

simulated_fleet <- list(cycles = cycles, records = records)
save(simulated_fleet, file = "data/simulated_fleet.rda", compress = "xz")
