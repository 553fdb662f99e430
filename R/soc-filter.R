# Running a filter over one series.

# How a fitted model errs on another load. The sizes are standard deviations, and round values near
# which the results hardly change on NCA, LFP and simulated NMC cells.
model_doubts <- list(
  # A lasting error of the curve, in volts.
  curve_v = 0.008,
  # A lasting error under load: a share of the voltage across the resistances, over so many seconds.
  load_share = 0.07, load_time = 100,
  # Both are renewed over so many capacities, lest many cycles seem to have measured them.
  lasting_charge = 4,
  # A share of those two, with the fit's residuals, wanders and is renewed as so much charge moves.
  wander_share = 0.7, wander_charge = 0.25,
  # A quick error, as a share of the present voltage across the resistances; it lasts for seconds.
  noise_share = 0.05, memory = 60,
  # The log of the resistance wanders by this much over a whole discharge.
  resistance_per_charge = 0.5,
  # The load before the records: its doubt in C, and its expected share of the load since.
  earlier_load = 0.5, earlier_share = 0.7,
  # The charge is never known better than the first. The curve's errors keep its doubt up to the
  # second at most, since on a plateau the count does better than the voltage.
  least_charge = 0.005, most_repeated = 0.02,
  # What the band gains for each unit of doubt in Arrhenius's exponent, between two tables and
  # beyond the temperatures of the tests.
  between_tables = 0.25, beyond_tests = 0.35,
  # And for each unit by which the log of the resistance is further from the model's than is usual.
  strange_resistance = 0.12, usual_resistance = 0.5
)

# A guess of the charge is rough, and none is rougher than the whole range.
guess_sd <- c(given = 0.3, none = 10)

filter_settings <- function(model, filter, initial_soc, doubt, published) {
  usual <- eval(formals(estimate_soc)$doubt)
  ok <- is.numeric(doubt) && all(rlang::names2(doubt) %in% names(usual), doubt >= 0, doubt <= 1)
  check_that(ok, doubt, "numbers from 0 to 1, named resistance, capacity or bias", "doubt")
  check_flag(published)
  list(
    filter = check_choice(filter, c("ckf", "dekf")), published = published,
    doubt = replace(usual, names(doubt), doubt),
    initial_soc = if (!is.null(initial_soc)) check_soc(initial_soc),
    model = if (published) published_model(model) else model
  )
}

# The `charge` and its `sd` at each row of a checked series, the last `belief`, and a row of
# `states` for each of the `kept` rows.
run_filter <- function(series, settings, belief = NULL, kept = NULL) {
  # The warnings go by the states at rows spread over the series.
  spread <- unique(round(seq(1, length(series$time), length.out = 51)))
  watched <- sort(union(kept, spread))
  run <- (if (settings$published) run_published else run_bank)(series, settings, belief, watched)
  if (!all_finite(run$charge) || !all_finite(run$sd)) {
    stop_cyclelife(
      "The filter broke down at row {series$rows[which(!is.finite(run$charge + run$sd))[[1]]]}.",
      i = "Look there for a wild time or current."
    )
  }
  states <- named_states(run$states)
  if (!settings$published) {
    warn_disagreement(run, states[match(spread, watched), , drop = FALSE], series, settings)
  }
  run$states <- states[match(kept, watched), , drop = FALSE]
  run$belief <- list(time = series$time[[length(series$time)]], values = run$belief)
  run
}

run_bank <- function(series, settings, belief, kept) {
  model <- settings$model
  warn_gaps(series, "the charge is read from the voltage again")
  warn_temperature(model, series)
  visited <- coldness(model$thermal$range %||% rep(room_c, 2))
  doubts <- c(model$doubts %||% model_doubts, as.list(settings$doubt), list(
    misfit_v = sqrt(2 * model$noise$floor), coldest = visited[[1]], warmest = visited[[2]],
    activation = usual_activation[["sd"]], gap = gap_seconds
  ))
  cell_bank_cpp(
    core_cell(model), doubts, settings$filter == "ckf", bank_start(series, settings, belief),
    core_series(series, model), as.integer(kept)
  )
}

bank_start <- function(series, settings, belief) {
  if (!is.null(belief$values)) {
    return(list(belief = belief$values))
  }
  if (!is.null(belief)) {
    return(migrated_start(belief))
  }
  list(
    guess = resting_state(settings$initial_soc %||% 0.5),
    sd = guess_sd[[if (is.null(settings$initial_soc)) "none" else "given"]],
    time = series$time[[1]], current = series$current[[1]]
  )
}

# A state of format 1 has one filter's `mean` and `covariance`, of ten parts.
migrated_start <- function(belief) {
  places <- c(charge = 1, resistance = 7, rate = 8, bias = 9)
  list(
    guess = replace(resting_state(0), names(places), belief$mean[places]),
    sd = sqrt(belief$covariance[[1]]) + model_doubts$least_charge,
    time = belief$time, current = belief$current
  )
}
