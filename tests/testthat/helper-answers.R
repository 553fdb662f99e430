# What each saved fit is asked beyond its one prediction. The answers of the release that saved it
# are in saved/answers/, from data-raw/saved_fits.R.
life_questions <- expression(
  life = predict(fit, new, 0.8, 1.02),
  quantiles = predict(fit, new, threshold = 0.9, type = "quantile", probs = c(0.1, 0.5)),
  capacity = predict(fit, new, 0.8, what = "capacity"),
  eop = eop(fit, 0.95, new, replicates = 200),
  simulated = head(simulate(fit, 2, seed = 1), 20),
  assumptions = tidy(diagnose(fit))[c("p.value", "holds")],
  backtest = augment(backtest(fit, 0.97, folds = 2))[
    c("cell", "life", "failed", ".pred", ".pred_lower", ".pred_upper", "outcome")
  ]
)

htrp_questions <- expression(
  # A backtest fits again, under the screening of the day, so only its truth is the fit's own.
  backtest = augment(backtest(fit, 0.97, folds = 2))[c("cell", "life", "failed")],
  conditional = predict(fit, threshold = 0.97, conditional = TRUE),
  remaining = predict(fit, threshold = 0.9, what = "remaining"),
  own_capacity = predict(
    fit, data.frame(cell = c("S1", "S8"), cycle = c(100, 600)),
    what = "capacity", conditional = TRUE
  ),
  profile = predict(fit, threshold = 0.9, profile = profile),
  own_profile = predict(fit, threshold = 0.9, conditional = TRUE, profile = profile),
  profile_capacity = predict(fit, new, what = "capacity", profile = profile),
  profile_eop = eop(fit, 0.9, profile = profile),
  acceleration = acceleration_factor(fit, new[2, ], threshold = 0.9)
)

form_questions <- expression(
  life = predict(fit, new, 0.8, ask$threshold), eop = eop(fit, ask$threshold, new),
  response = predict(fit, new, 0.8, what = "response"),
  remaining = predict(fit, threshold = ask$threshold, what = "remaining"),
  own_response = predict(fit, tail(augment(fit), 3), 0.8, what = "response", conditional = TRUE),
  profile = predict(fit, new[1, ], 0.8, ask$threshold, profile = transform(new, days = c(0, 100))),
  b_life = b_life(fit, new, threshold = ask$threshold),
  reliability = reliability(fit, new, 900, threshold = ask$threshold),
  warranty = warranty(fit, cbind(new, age = 500, count = 1000), 500, ask$threshold)[],
  acceleration = acceleration_factor(fit, new[1, ], new, ask$threshold),
  simulated = head(simulate(fit, 2, seed = 1), 20),
  assumptions = tidy(diagnose(fit))[c("p.value", "holds")]
)

regression_questions <- expression(
  held_out = predict(fit, level = 0.8),
  quantiles = predict(fit, new, type = "quantile", probs = c(0.2, 0.5)),
  dependence = as.data.frame(partial_dependence(fit, "a", values = c(0.2, 0.8), level = 0.8))
)

# A spike, a lasting drop and a gap, which the histories of cells in service must pass through.
with_faults <- function(rows, column) {
  rows[[column]] <- rows[[column]] * (1 + 0.1 * (rows$cycle == 5) - 0.03 * (rows$cycle >= 7))
  rows[rows$cycle != 3, ]
}

service_questions <- expression(
  known_duty = predict(fit, threshold = 0.85, profile = fit$duties$seasons),
  new_duty = retention(
    fit, time = 500, profile = duty_cycle(data.frame(days = 0:1, temperature_c = c(30, 45))),
    pack = battery_pack(3, 2)
  )$conf.low
)

field_questions <- expression(
  unit = predict(fit, threshold = 0.85, history = cbind(new, cell = 1:2, capacity = 0.93)),
  served = b_life(
    fit, threshold = 0.85, profile = duty_cycle(data.frame(days = 0:1, temperature_c = c(30, 45)))
  )
)

saved_questions <- function(name) {
  curves <- life_questions[!names(life_questions) %in% c("simulated", "assumptions")]
  own <- switch(sub("^form_.*", "form", name),
    form = c(
      form_questions, if (name == "form_duties") service_questions,
      if (name %in% c("form_noise", "form_field")) field_questions
    ),
    competing = expression(
      b_life = b_life(fit, new), shares = cause_shares(fit, new, 500)$estimate
    ),
    trp = , atrp = , frailty = life_questions,
    atrp_steps = c(life_questions, htrp_questions[c("profile", "profile_capacity", "profile_eop")]),
    two_clocks = expression(
      life = predict(fit, new, 0.8, 0.8), response = predict(fit, new, 0.8, what = "response"),
      own = predict(fit, threshold = 0.8, what = "remaining"), eop = eop(fit, 0.8, new),
      simulated = head(simulate(fit, 2, seed = 1), 20)
    ),
    htrp = , steps = , degradation = ,
    older_name = c(life_questions[names(life_questions) != "backtest"], htrp_questions),
    lrwtse = , fade_curve = , bases = curves,
    qrf = , early_life = , conformal = , recalibrated = regression_questions,
    repairable = expression(own = predict(fit, horizon = 20)),
    late_entry = expression(own = predict(fit, horizon = 20), mtbf = mtbf(fit)),
    life_model = expression(
      wald = b_life(fit, new), likelihood = reliability(fit, new, 500, method = "likelihood"),
      posterior = compare_lives(fit, new, new[1, , drop = FALSE], method = "posterior"),
      warranty = warranty(fit, cbind(new, age = 100, count = 50), 300)
    ),
    lstm = expression(faults = predict(fit, with_faults(new, "internal_resistance_ohm"), 0.8)),
    fleet = expression(
      capacity = predict(fit, new, 0.8, "capacity", c(2, 9)),
      remaining = predict(fit, new, 0.8, "remaining"),
      faults = predict(fit, with_faults(new, "capacity_ah"), 0.8, "capacity", 4)
    )
  )
  c(own, expression(tidy = tidy(fit), glance = glance(fit), fitted = head(fitted(fit), 20)))
}

answer_questions <- function(name, saved) {
  given <- c(saved, list(profile = data.frame(cycle = c(1, 301), discharge_c = c(4, 2))))
  lapply(saved_questions(name), function(question) {
    withr::with_seed(1, quietly(eval(question, given)), .rng_kind = "Mersenne-Twister")
  })
}

# Fits that the one case of each class leaves out: steps in stress, and terms with a basis.
further_cases <- function() {
  case <- life_cases()$fade_curve
  bases <- function(data) {
    formula <- capacity_ah / nominal_ah ~ poly(discharge_c, 2)
    fade_curve(formula, data, "linear", group = 10, burn_in = 70)
  }
  stepped <- within(case$data, discharge_c[cycle > 170 & cell %in% c("S1", "S8")] <- 3)
  steps <- function(data) {
    htrp(capacity_ah / nominal_ah ~ discharge_c, data, "loglinear", burn_in = 70, draws = 100)
  }
  list(
    bases = replace(case, "fit", list(bases)),
    atrp_steps = replace(life_cases()$atrp, "data", list(stepped)),
    older_name = replace(case, c("data", "fit"), list(stepped, steps)),
    two_clocks = two_clock_case(), late_entry = late_entry_case(), frailty = frailty_case(),
    published_lstm = published_case("lstm"), published_bcnn = published_case("bcnn"),
    competing = competing_case()
  )
}

competing_case <- function() {
  cells <- simulated_storage[simulated_storage$days %% 150 == 0, ]
  cells$resistance <- 1 / cells$capacity^2
  fit <- function(data) {
    worn <- function(formula) degradation_model(formula, data, "days", draws = 100)
    competing_risks(
      capacity = worn(by_storage), resistance = worn(resistance ~ arrhenius(temperature_c)),
      fan = life_model(survival::Surv(hours, status) ~ 1, survival::genfan),
      threshold = c(capacity = 0.85, resistance = 1.4)
    )
  }
  model_case(cells, fit, data.frame(temperature_c = c(40, 50, 45), site = "x"), "temperature_c")
}

# The degradation model in each of its forms.
form_cases <- function() {
  withr::local_seed(1, .rng_kind = "Mersenne-Twister")
  new <- data.frame(days = c(300, 700), temperature_c = c(30, 45))
  form <- function(cells, ..., formula = by_storage, threshold = 0.85, at = new) {
    fit <- function(data) degradation_model(formula, data, "days", ..., draws = 100)
    model_case(cells, fit, at, "temperature_c", list(threshold = threshold))
  }
  stored <- storage_test(rep(c(35, 45, 55), 2), 0:5 * 120)
  stepped <- step_test(0.2, 0:8 * 75)
  stepped <- stepped[stepped$cell <= 6, ]
  seasons <- duty_cycle(data.frame(days = 0:3 * 90, temperature_c = c(30, 40, 50, 40)))
  readings <- data.frame(
    cell = paste0("F", 1:6), days = 1:6 * 100, temperature_c = 35, capacity = 97:92 / 100
  )
  once <- storage_test(rep(c(35, 45, 55), each = 8), 0:3 * 200)
  once <- once[once$days == 200 * (as.integer(factor(once$cell)) %% 4), ]
  both <- two_clock_test()
  both <- both[both$cell %in% c(1:4, 7, 9, 12, 15), ]
  both$temperature_c[both$cell == 7 & both$days > 200] <- 25
  cases <- c(
    lapply(setNames(nm = c("flexible", "power", "linear", "loglinear", "saturating")), \(curve) {
      form(stepped, curve = curve, threshold = 0.9)
    }),
    list(
      relative = form(transform(stored, capacity = ave(capacity, cell, FUN = \(y) y / y[[1]]))),
      loss = form(transform(stored[stored$days > 0, ], capacity = 1 - capacity), threshold = 0.15),
      batches = form(
        transform(stored, lot = cell > "C03"), formula = update(by_storage, ~ . + (1 | lot))
      ),
      sudden = form(within(stored, capacity[cell == "C02" & days > 300] <- 0.4)),
      single_readings = form(once),
      duties = form(
        transform(
          stored, duty = ifelse(cell > "C03", "seasons", NA),
          temperature_c = c(35, 45, 55, 40, 40, 40)[factor(cell)]
        ),
        duties = list(seasons = seasons)
      ),
      noise = form(
        rbind(cbind(stored, source = "lab"), cbind(readings, source = "car")), noise = "source"
      ),
      field = replace(form(stored), "fit", list(function(data) {
        claims <- data.frame(
          life = c(500, 600, 600), failed = c(TRUE, TRUE, FALSE), count = c(2, 5, 90)
        )
        suppressMessages(
          form(data)$fit(data) |> recalibrate(claims, 0.85, seasons) |> recalibrate(readings)
        )
      })),
      known_energy = form(
        stored, prior = degradation_prior(list(`arrhenius(temperature_c)` = 0.4), lack_of_fit = 0)
      ),
      two_clocks_in_steps = form(both, efc ~ dod, at = cbind(new, efc = c(0, 900), dod = 0.8))
    )
  )
  setNames(cases, paste0("form_", names(cases)))
}

frailty_case <- function() {
  case <- life_cases()$atrp
  factors <- 1 + sin(as.integer(factor(case$data$cell))) / 100
  case$data$capacity_ah <- case$data$capacity_ah * factors
  case$fit <- function(data) {
    atrp(capacity_ah / nominal_ah ~ discharge_c, data, group = 10, burn_in = 70, frailty = TRUE)
  }
  case
}

published_case <- function(name) {
  case <- service_cases()[[name]]
  case$fit <- switch(name,
    lstm = function(data) {
      formula <- capacity_ah ~ internal_resistance_ohm
      soh_lstm(formula, data, 4, 5, units = c(4, 4), epochs = 3, published = TRUE)
    },
    bcnn = function(data) {
      soh_bcnn(data, capacities_of(data), "squared_error", epochs = 10, published = TRUE)
    }
  )
  case
}

late_entry_case <- function() {
  case <- withr::with_seed(1, repairable_case(), .rng_kind = "Mersenne-Twister")
  case$data <- transform(case$data, entry = 5 * load)[case$data$time > 5 * case$data$load, ]
  case$fit <- function(data) trp(survival::Surv(entry, time, event) ~ load, data, "power")
  case
}

# With batches and a sudden failure as well.
two_clock_case <- function() {
  cells <- withr::with_seed(1, two_clock_test(), .rng_kind = "Mersenne-Twister")
  cells$batch <- cells$cell %% 3
  cells$capacity[cells$cell == 5 & cells$days > 300] <- 0.4
  fit <- function(data) {
    formula <- capacity ~ arrhenius(temperature_c) + (1 | batch)
    degradation_model(formula, data, "days", efc ~ log(dod), draws = 100)
  }
  new <- data.frame(days = 400, efc = c(0, 800), temperature_c = 30, dod = 0.8, batch = c(1, 7))
  model_case(cells, fit, new, "efc", list(threshold = 0.8))
}
