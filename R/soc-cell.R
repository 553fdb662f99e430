# A fitted cell as the core takes it.

# The rows of a state, in the order of the core's `State`.
pair_parts <- paste0("pair", 1:4)
gain_parts <- paste0("gain", 1:4)
state_parts <- c(
  "charge", pair_parts, "hysteresis", "resistance", gain_parts, "rate", "hysteresis_rate", "bias",
  "offset"
)

# A full cell has been charged, and an empty one discharged.
resting_state <- function(soc) {
  state <- stats::setNames(numeric(length(state_parts)), state_parts)
  state[c("resistance", gain_parts, "rate", "hysteresis_rate")] <- 1
  replace(state, c("charge", "hysteresis"), c(soc, 2 * soc - 1))
}

pair_columns <- function(model) sprintf("r%d_ohm", seq_along(model$time_constants))

core_table <- function(table, model) {
  pairs <- matrix(0, nrow(table), 4)
  known <- which(pair_columns(model) %in% names(table))
  pairs[, known] <- as.matrix(table[pair_columns(model)[known]])
  t(cbind(table$voltage_v, table$r0_ohm, pairs, table$misfit))
}

core_cell <- function(model) {
  tables <- lapply(c(list(model$table), model$thermal$other_tables), core_table, model)
  cold <- coldness(model$thermal$temperature_c %||% room_c)
  list(
    tables = tables[order(cold)], coldness = sort(cold), usual_coldness = cold[[1]],
    activation = model$thermal$activation_k %||% 0,
    time_constants = c(model$time_constants, rep(1, 4))[1:4],
    capacity_as = 3600 * model$capacity_ah, efficiency = model$efficiency,
    hysteresis_v = model$hysteresis_v %||% 0, hysteresis_rate = model$hysteresis_rate
  )
}

# A model that does not know its own temperature cannot use another.
core_series <- function(series, model) {
  list(
    time = series$time, current = series$current, voltage = series$voltage %||% numeric(),
    celsius = (if (!is.null(model$thermal)) series$temperature) %||% numeric()
  )
}

# The core's columns as rows: the state, the model's `voltage`, that of its `curve`, and `misfit`.
named_states <- function(columns) {
  rownames(columns) <- c(state_parts, "voltage", "curve", "misfit")
  t(columns)
}

# The model on the current alone, at some `rows`, which must rise.
run_cell <- function(model, series, soc, rows = seq_along(series$time)) {
  named_states(cell_run_cpp(core_cell(model), resting_state(soc), core_series(series, model), rows))
}
