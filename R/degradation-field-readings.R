# Readings, as a source for learn_from_field().

# Units at more stresses than this share levels, and differ in their ages.
most_reading_levels <- 16

readings_source <- function(fit, given) {
  field <- c(given[c("profile", "duties", "noise")], list(readings = given$data))
  read <- read_readings(fit, field, "newdata", is_own = TRUE)
  units <- unit_records(read, most_reading_levels)
  if (nrow(units$records$observations) == 0 || all(units$records$cells$end[, 1] == 0)) {
    stop_cyclelife("No unit has been in service for any time.")
  }
  check_unit_conditions(fit, units)
  case <- stress_levels(data.frame(first_levels(units), units$rates > 0))$index
  cases <- lapply(unname(split(seq_along(case), case)), function(numbers) {
    own <- take_units(units, numbers)
    own$rates[1, ] <- apply(own$rates, 2, stats::median)
    ways <- unit_duties(read["duties"], own)
    parts <- lapply(ways, function(way) past_schedule(fit, own, way$own))
    list(
      schedule = list(parts = parts, shares = parts_of(ways, "share")), numbers = numbers,
      units = lapply(parts, served_units, fit = fit, units = own)
    )
  })
  noises <- vapply(read$unknown, new_source_noise, numeric(2), fit = fit, history = read$history)
  usual <- cases[[which.max(lengths(lapply(cases, `[[`, "numbers")))]]
  list(
    schedules = lapply(cases, `[[`, "schedule"), end = max(units$records$cells$end[, 1]),
    priors = reading_priors(fit, given$bias, read$unknown, noises),
    keeps = list(
      units = length(case), usual = usual_readings(fit, read, usual, units$number),
      usual_noise = usual_value(read$history$data[[read$history$design$noise$column]])
    ),
    likelihood = function(fit, executor) {
      fit$hierarchy$sources <- read$fit$hierarchy[["sources"]]
      fit$draws$scales <- read$fit$draws$scales
      readings_likelihood(fit, cases, executor)
    }
  )
}

# Rows for field_prior(). The noises' logs have the prior of any source, and start where their
# roughness puts them.
reading_priors <- function(fit, bias, labels, noises) {
  prior <- (fit$hierarchy$constants[["source_noise"]] %||% model_constants$source_noise)["field", ]
  shape <- given_priors(fit$prior)[["service_shape", "median"]]
  rbind(
    if (shape > 0 && "shape" %in% fit$hierarchy$parameters$role) {
      field_parameter("shape", 0, shape, 4)
    },
    if (bias > 0) field_parameter("bias", 0, bias, 4),
    if (length(labels) > 0) {
      field_parameter(
        source_scales(labels), log(prior[["median"]]), prior[["sdlog"]], Inf, log(noises[1, ])
      )
    }
  )
}

# The question of the most usual `case`, and the `rows` of its readings.
usual_readings <- function(fit, read, case, number) {
  units <- case$units[[1]]
  stress <- take_rows(units$table, first_levels(units)[[1]])
  duty <- if (isTRUE(!is.na(stress[["duty"]]))) read$duties[[stress$duty]]
  newdata <- with_use(fit, stress[setdiff(names(stress), "duty")], take_values(units$rates, 1))
  newdata[usage_clocks(fit$design)] <- lapply(newdata[usage_clocks(fit$design)], signif, 3)
  if (!is.null(duty)) {
    has_rates <- sets_rates(mix_parts(duty)$duties[[1]])
    given <- c(duty_stresses(duty), if (has_rates) loss_clocks(fit$design))
    newdata <- newdata[setdiff(names(newdata), given)]
  }
  list(
    newdata = newdata, profile = duty,
    rows = read$history$row[number[read$history$unit] %in% case$numbers]
  )
}

# The core's result has a row for each unit, so it takes so many at a time.
readings_at_once <- 2000

readings_likelihood <- function(fit, cases, executor) {
  drawn <- drawn_populations(fit, lapply(cases, `[[`, "schedule"))
  cases <- Map(function(case, number) {
    count <- length(case$numbers)
    chunks <- split(seq_len(count), (seq_len(count) - 1) %/% readings_at_once)
    list(
      schedule = case$schedule,
      populations = lapply(drawn(number), replace, "timetable", list(NULL)),
      chunks = lapply(chunks, \(x) lapply(case$units, \(units) core_units(take_units(units, x))))
    )
  }, cases, seq_along(cases))
  start <- parameter_rows(fit$hierarchy, "start")
  of_case <- function(case, field) {
    populations <- Map(function(population, schedule) {
      population <- in_field_draws(population, schedule, fit, field)
      if ("bias" %in% rownames(field)) {
        population$drawn[start, ] <- population$drawn[start, ] + field["bias", ]
      }
      population$scales[population$sources, ] <- field[population$sources, ]
      population
    }, case$populations, case$schedule$parts)
    Reduce(`+`, lapply(case$chunks, function(chunk) {
      logs <- Map(degradation_field_cpp, populations, chunk, list(executor))
      top <- do.call(pmax, logs)
      if (length(logs) == 1) {
        return(colSums(top))
      }
      colSums(
        top + log(Reduce(`+`, Map(\(x, share) share * exp(x - top), logs, case$schedule$shares)))
      )
    }))
  }
  list(
    log_likelihood = function(field) Reduce(`+`, lapply(cases, of_case, field = field)),
    faults = function(field) NULL, reach = function(field) NULL
  )
}
