# How a cell's resistances depend on its temperature, and how it warms itself.
#
# A fit's `thermal` is NULL if its tests had no temperature. Otherwise it has the `temperature_c` of
# the fit's `table` and then of its `other_tables`; the `range` that the tests visited; Arrhenius's
# `activation_k`; and the `heating`, in kelvin for each watt, with its `cooling_time`.

room_c <- 25

# E / R in kelvin, and its standard deviation: 0.26 and 0.09 eV. That spans electrolytes, at about
# 0.1 eV, and the cell as a whole when charge transfer rules, at about 0.45.
usual_activation <- c(mean = 3000, sd = 1000)

# Tests nearer than this share a table.
alike_kelvin <- 5

# What a record may reach without a warning. A harder load than the test's warms the cell further.
tolerated_c <- function(visited) visited + c(-1, 2) * alike_kelvin

coldness <- function(celsius) 1 / (celsius + 273.15)

# The temperature at which a test did its work.
working_temperature <- function(test) {
  work <- diff(test$time) * abs(test$current[-1])
  1 / stats::weighted.mean(coldness(test$temperature[-1]), work) - 273.15
}

# The places of the `tests` that share each table, from the one nearest to room temperature on, and
# the tables' `temperature_c`.
temperature_groups <- function(tests) {
  known <- !vapply(tests, function(test) is.null(test$temperature), logical(1))
  if (!any(known)) {
    return(list(tests = list(seq_along(tests))))
  }
  if (!all(known)) {
    stop_cyclelife(
      "Test {some(which(!known))} has no {.field temperature_c}, and the others have.",
      i = "Give it to all. The chamber's setting serves if the cell's own was not measured."
    )
  }
  each <- vapply(tests, working_temperature, numeric(1))
  group <- 1
  if (length(tests) > 1) {
    group <- stats::cutree(stats::hclust(stats::dist(each), "average"), h = alike_kelvin)
  }
  centres <- as.vector(tapply(each, group, mean))
  ranked <- order(abs(centres - room_c))
  list(tests = unname(split(seq_along(tests), group))[ranked], temperature_c = centres[ranked])
}

# A cell has too much heat capacity to move this far, in kelvin, and back within a minute.
temperature_jump <- 10

without_temperature_jumps <- function(test) {
  celsius <- test$temperature
  if (is.null(celsius)) {
    return(NULL)
  }
  half <- min(max(ceiling(60 / usual_step(test$time)), 2), (length(celsius) - 1) %/% 2)
  usual <- stats::runmed(celsius, 2 * half + 1, endrule = "constant")
  jumps <- which(abs(celsius - usual) > temperature_jump)
  warn_rows(test$rows[jumps], "has a temperature far from its neighbours', and takes theirs")
  replace(celsius, jumps, usual[jumps])
}

# The range of a test's temperatures, without excursions too brief to have taught the fit anything.
held_temperatures <- function(test) {
  half <- length(test$temperature) %/% 40
  held <- range(stats::runmed(test$temperature, 2 * half + 1, endrule = "constant"))
  near <- abs(test$temperature - mean(held)) <= diff(held) / 2 + alike_kelvin
  range(test$temperature[near])
}

# Each table's total resistance, at the charges that all have `visited`.
total_resistances <- function(tables, visited) {
  shared <- c(max(visited[1, ]), min(visited[2, ]))
  vapply(tables, function(table) {
    total <- rowSums(table[grep("_ohm$", names(table))])
    stats::median(interpolate(table$soc, total, seq(shared[[1]], shared[[2]], length.out = 21)))
  }, numeric(1))
}

# Tests scatter by about a tenth, so a smaller rise says nothing.
warn_reversed_resistance <- function(model, tests, groups) {
  if (length(groups$tests) < 2) {
    return(invisible())
  }
  visited <- vapply(groups$tests, \(own) range(lapply(tests[own], `[[`, "visited")), numeric(2))
  totals <- total_resistances(c(list(model$table), model$thermal$other_tables), visited)
  celsius <- groups$temperature_c
  rises <- outer(totals, totals, "/") * outer(celsius, celsius, ">")
  if (isTRUE(max(rises, na.rm = TRUE) > 1.1)) {
    pair <- arrayInd(which.max(rises), dim(rises))
    warn_cyclelife(
      "The resistance rises with temperature: it is {format_number(rises[pair], 2)} times as high at
       {span_c(celsius[pair[[1]]])} as at {span_c(celsius[pair[[2]]])}.",
      i = "Check {.field temperature_c} in test {some(sort(unlist(groups$tests[c(pair)])))}, and
           that all tests are of one cell at one age.",
      class = "cyclelife_temperature"
    )
  }
}

# The slope of the log of the total resistance on 1 / T. The usual law is its prior, against a
# scatter of a tenth between tests.
fitted_activation <- function(tables, celsius, visited) {
  totals <- total_resistances(tables, visited)
  x <- coldness(celsius) - mean(coldness(celsius))
  prior_weight <- (0.1 / usual_activation[["sd"]])^2
  evidence <- sum(x * log(pmax(totals, 1e-12)))
  (evidence + prior_weight * usual_activation[["mean"]]) / (sum(x^2) + prior_weight)
}

# The watts that a series loses in the cell, given the curve's voltage at each row.
heat_flow <- function(series, curve) {
  heat <- series$current * (series$voltage - curve)
  replace(heat, is.na(heat), 0)
}

# The heat so far, as it would stand in a body that cools with one time constant.
stored_heat <- function(time, heat, cooling_time) lagged_cpp(time, heat, cooling_time)

# One body with one time constant. Each test has its own surroundings, and may start away from them.
fit_heating <- function(tests, heats) {
  trials <- lapply(60 * 2^(0:12 / 2), function(cooling_time) {
    parts <- Map(function(test, heat) {
      rows <- even_rows(test$time, 1000)
      settling <- cbind(1, exp(-(test$time[rows] - test$time[[1]]) / cooling_time))
      stored <- stored_heat(test$time, heat, cooling_time)
      stats::lm.fit(settling, cbind(stored, test$temperature)[rows, ])$residuals
    }, tests, heats)
    both <- do.call(rbind, parts)
    heating <- max(sum(both[, 1] * both[, 2]) / sum(both[, 1]^2), 0, na.rm = TRUE)
    list(
      heating = heating, cooling_time = cooling_time,
      loss = sum((both[, 2] - heating * both[, 1])^2)
    )
  })
  trials[[which.min(vapply(trials, `[[`, numeric(1), "loss"))]][c("heating", "cooling_time")]
}

span_c <- function(x, between = " to ") {
  paste(paste(unique(round(x)), collapse = between), "\u00b0C")
}

describe_temperatures <- function(thermal) {
  if (is.null(thermal)) {
    return("Its temperature is not known.")
  }
  paste0(
    "Fitted at ", span_c(sort(thermal$temperature_c), ", "), "; the cell ranged from ",
    span_c(thermal$range), ". The activation energy is ",
    if (length(thermal$other_tables) > 0) "fitted." else "assumed."
  )
}

# `effect` says what becomes of the results outside the fitted temperatures.
warn_temperature <- function(model, series, effect = "intervals are wider") {
  if (is.null(series$temperature)) {
    if (length(model$thermal$other_tables) > 0) {
      warn_cyclelife(
        "The records have no {.field temperature_c}, so the cell is taken to be at
         {span_c(model$thermal$temperature_c[[1]])}.",
        class = "cyclelife_temperature"
      )
    }
    return(invisible())
  }
  seen <- range(series$temperature)
  fitted <- model$thermal$range %||% (room_c + c(-1, 1) * alike_kelvin)
  if (seen[[1]] >= tolerated_c(fitted)[[1]] && seen[[2]] <= tolerated_c(fitted)[[2]]) {
    return(invisible())
  }
  if (is.null(model$thermal)) {
    warn_cyclelife(
      "The cell is at {span_c(seen)}, and the model does not know the temperature of its own test.",
      i = "The temperature is not used. Give {.fn esc} a test with {.field temperature_c}.",
      class = "cyclelife_temperature"
    )
  } else {
    warn_cyclelife(
      "The cell is at {span_c(seen)}, and the model was fitted at {span_c(fitted)}.",
      i = "Its resistances follow Arrhenius's law from there, and the {effect}. Give {.fn esc} a
           test at that temperature.",
      class = "cyclelife_temperature"
    )
  }
}
