# Chen's (2013) model and filters. ?estimate_soc lists what the paper leaves open.

# The paper's cell has one efficiency, constant resistances and no temperature. Its pairs get a
# resistance of 1 here, since the filters carry the `gains`.
published_model <- function(model) {
  half <- coef(model)
  model$gains <- unname(half[pair_columns(model)])
  model$table$r0_ohm <- half[["r0_ohm"]]
  model$table[pair_columns(model)] <- 1
  model$efficiency <- 1
  model$thermal <- NULL
  model
}

# The paper's sensors are good to 5 mV and 100 mA; the latter is taken as 0.05C.
published_sensors <- c(voltage_v = 0.005, current_c = 0.05)

# The `sd` of each part at the start, the variance that it gains in a second, and the noise of the
# readings. Unless the charge may drift, the dual filter's efficiency runs away.
published_noise <- function(model, doubt) {
  order <- length(model$gains)
  current_sd <- published_sensors[["current_c"]] * model$capacity_ah
  gain_sd <- rep(doubt[["resistance"]] * mean(model$gains), order)
  parameter_sd <- c(doubt[["capacity"]], doubt[["resistance"]], gain_sd)
  list(
    sd = c(0.1, rep(current_sd, order), 0.5, parameter_sd),
    drift = c(0.03^2, rep(0, order), 0.1^2, parameter_sd^2 / 10) / 3600,
    current_sd = current_sd,
    voltage_sd = sqrt(published_sensors[["voltage_v"]]^2 + 2 * model$noise$floor)
  )
}

run_published <- function(series, settings, belief, kept) {
  model <- settings$model
  warn_gaps(series, "the current is taken to have held")
  noise <- published_noise(model, settings$doubt)
  start <- list(belief = belief$values)
  if (is.null(belief)) {
    guess <- resting_state(settings$initial_soc %||% first_reading(model, series))
    guess[c("hysteresis", gain_parts[seq_along(model$gains)])] <- c(0, model$gains)
    start <- list(guess = guess, sd = noise$sd)
  }
  cell_published_cpp(
    core_cell(model), noise, settings$filter == "ckf", start, core_series(series, model),
    as.integer(kept)
  )
}

first_reading <- function(model, series) {
  row <- which(!is.na(series$voltage))[1]
  rested <- series$voltage[row] - model$table$r0_ohm[[1]] * series$current[row]
  if (is.na(row)) 0.5 else interpolate(model$table$voltage_v, model$table$soc, rested)
}
