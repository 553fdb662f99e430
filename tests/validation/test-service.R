read_service <- function(name) {
  read.csv(Sys.glob(file.path(data_file("service"), paste0(name, ".csv*"))))
}

in_climate <- function(log, city) {
  weather <- read_service("climates")
  duty_cycle(log, climate = data.frame(hours = weather$hour, temperature_c = weather[[city]]))
}

# Of 90 % intervals, on the `scale` of the errors. `rows` also have a `naive` forecast.
service_scores <- function(rows, truth, scale = function(x) 100 * x) {
  y <- scale(truth)
  lower <- scale(rows$.pred_lower)
  upper <- scale(rows$.pred_upper)
  c(
    covered = sum(lower <= y & y <= upper), of = length(y), width = median(upper - lower),
    error = mean(abs(scale(rows$.pred) - y)),
    score = mean(upper - lower + 20 * pmax(lower - y, y - upper, 0)),
    naive = mean(abs(scale(rows$naive) - y))
  )
}

blast_fits <- lapply(c(lfp = "lfp", nmc = "nmc"), function(cell) {
  once(function() {
    set.seed(1)
    fit_cycles(
      capacity_rel ~ arrhenius(temperature_c) + soc, read_service(sprintf("blast_%s_test", cell)),
      time = "days", cycling = efc ~ arrhenius(temperature_c) + dod + log(charge_c),
      prior = degradation_prior(service = 0)
    )
  })
})

test_that("BLAST-Lite's duties have the cycles of a plain count of a year of them", {
  names <- c("ev_small_battery", "ev_large_battery", "pv_home_germany", "frequency_reserve")
  differences <- sapply(names, function(name) {
    log <- read_service(name)
    found <- glance(duty_cycle(log))
    plain <- oracle_rainflow(rep_len(log$soc, 365 / found$days * nrow(log)))
    efc <- sum(plain$count * plain$dod)
    expected <- c(sum(plain$count), efc, sum(plain$count * plain$dod^2) / efc)
    c(found$cycles * 365 / found$days, found$efc * 365 / found$days, found$dod) / expected - 1
  })
  expect_lt(recorded("service", "rainflow", c(difference = max(abs(differences)))), 0.01)
})

test_that("the loss under real duties is within 2 % of stepping from three months on", {
  days <- sized(c(30, 91, 365), c(30, 91, 200, 365, 730, 1825, 3650))
  names <- sized("pv_home_germany", c("ev_small_battery", "pv_home_germany", "frequency_reserve"))
  differences <- do.call(cbind, lapply(names, function(name) {
    log <- read_service(name)
    hours <- diff(log$time_s[1:2]) / 3600
    steps <- oracle_steps(log$soc, hours)[rep_len(seq_len(nrow(log)), round(8760 / hours)), ]
    steps$temperature_c <- read_service(
      "climates"
    )$phoenix[(seq_len(nrow(steps)) - 0.5) * hours + 1]
    sapply(blast_fits[sized(1, 1:2)], function(fit) {
      timetable_values(fit(), in_climate(log, "phoenix"), days) /
        oracle_service(fit(), steps, hours, days) - 1
    })
  }))
  found <- c(`first month` = max(abs(differences[1, ])), later = max(abs(differences[-1, ])))
  expect_lt(recorded("service", "stepping", found)[["later"]], 0.02)
})

test_that("target missed: BLAST-Lite's capacities in service are 1.6 points off, and not 1.5", {
  for (cell in names(blast_fits)) {
    fit <- blast_fits[[cell]]()
    service <- read_service(sprintf("blast_%s_service", cell))
    rows <- do.call(rbind, lapply(split(service, service[c("duty", "climate")]), function(x) {
      duty <- in_climate(read_service(x$duty[[1]]), x$climate[[1]])
      means <- glance(duty)
      steady <- data.frame(
        x["days"], efc = x$days * means$efc / means$days,
        means[c("temperature_c", "soc", "dod", "charge_c")]
      )
      found <- quietly(predict(fit, x["days"], 0.9, what = "response", profile = duty))
      cbind(x, found, naive = quietly(predict(fit, steady, what = "response"))$.pred)
    }))
    others <- with(subset(rows, duty != "pv_home_germany"), 100 * mean(abs(.pred - capacity_rel)))
    found <- c(service_scores(rows, rows$capacity_rel), `without solar` = others)
    recorded("service", paste0("BLAST-Lite, ", cell), found)
    expect_lt(found[["error"]], 1.75)
    expect_lt(others, 1)
  }
})

# A stand-in for a drive cycle: a charge at its rate, and an even discharge for the rest of its
# time.
driven_duty <- function(low, high, charge_c, efc_a_day) {
  period <- 24 * (high - low) / efc_a_day
  hours <- (0:199) * period / 200
  soc <- approx(c(0, (high - low) / charge_c, period), c(low, high, low), hours)$y
  duty_cycle(data.frame(hours, soc))
}

without_gap <- function(fit) {
  with_outline(replace(fit, "prior", list(degradation_prior(service = 0))))
}

test_that("DENSO's driven cells lose less than the static ones imply, and the gap cuts the miss", {
  set.seed(1)
  cells <- read_table("checkups", "denso.csv")
  fit <- fit_cycles(
    capacity_rel ~ arrhenius(temperature_c) + soc, subset(cells, kind != "wltp"), time = "days",
    cycling = efc ~ arrhenius(temperature_c) + soc + dod
  )
  driven <- subset(cells, kind == "wltp" & days > 0)
  duty <- with(driven[1, ], driven_duty(1 - dod, 1, charge_c, median(driven$efc / driven$days)))
  ask <- function(fit) {
    aloud(predict(fit, driven[c("days", "temperature_c")], 0.9, what = "response", profile = duty))
  }
  plain <- ask(without_gap(fit))
  scores <- function(rows) service_scores(cbind(rows, naive = plain$.pred), driven$capacity_rel)
  found <- recorded("service", "DENSO", scores(ask(fit)))
  expect_true(all(plain$.pred < driven$capacity_rel))
  expect_lt(found[["score"]], scores(plain)[["score"]])
})

test_that("target missed: coatings are followed, but in intervals over 10 wide", {
  cells <- transform(read_service("coating"), duty = cell)
  weather <- read_service("coating_weather")
  duties <- lapply(split(weather[-1], weather$cell), duty_cycle, time = "days", repeats = FALSE)
  groups <- split(cells, cells$group)[sized("G10", TRUE)]
  set.seed(1)
  rows <- do.call(rbind, each_of(groups, function(out) {
    fit <- function(...) {
      fit_cycles(..., cells[!cells$cell %in% out$cell, ], time = "days", draws = sized(100, 1000))
    }
    weathered <- fit(damage ~ log(uv) + arrhenius(temperature_c) + humidity, duties = duties)
    found <- do.call(rbind, lapply(split(out, out$cell), function(x) {
      cbind(
        x,
        aloud(
          predict(weathered, x["days"], 0.9, what = "response", profile = duties[[x$cell[[1]]]])
        )
      )
    }))
    cbind(found, naive = quietly(predict(fit(damage ~ 1), found["days"], what = "response"))$.pred)
  }))
  found <- recorded("service", "coatings", service_scores(rows, rows$damage))
  expect_lt(found[["error"]], 2.3)
  expect_gt(found[["covered"]] / found[["of"]], 0.8)
  expect_lt(found[["width"]], 20)
})

# Its five fits take minutes.
if (sized(FALSE, TRUE)) {
  test_that("KIT's driven cells are covered, and better once others are in the fit", {
    cells <- read_table("checkups", "kit.csv")
    cells$efc[cells$kind == "storage"] <- 0
    cells <- cells[!is.na(cells$efc), ]
    cells$duty <- ifelse(cells$kind == "profile", paste(cells$profile, cells$soc_max), NA)
    duties <- lapply(split(cells, cells$duty), function(x) {
      last <- x[!duplicated(x$cell, fromLast = TRUE), ]
      driven_duty(x$soc_min[[1]], x$soc_max[[1]], x$charge_c[[1]], median(last$efc / last$days))
    })
    driven <- cells[!is.na(cells$duty), ]
    truth <- merge(
      quietly(observed_life(capacity_rel ~ 1, driven, 0.85, time = "days"))[c("cell", "life")],
      unique(driven[c("cell", "duty", "temperature_c")])
    )
    truth <- truth[order(truth$temperature_c), ]
    heats <- unique(truth$temperature_c)
    lives <- function(fit, rows) {
      found <- lapply(split(rows, rows$duty), function(x) {
        as.data.frame(
          aloud(predict(fit, x["temperature_c"], 0.9, 0.85, profile = duties[[x$duty[[1]]]]))
        )
      })
      do.call(rbind, found)[order(order(rows$duty)), ]
    }
    set.seed(1)
    fits <- each_of(c(list(NULL), lapply(heats, setdiff, x = heats)), function(seen) {
      fit_cycles(
        capacity_rel ~ arrhenius(temperature_c) + soc,
        cells[is.na(cells$duty) | cells$temperature_c %in% seen, ],
        time = "days", cycling = efc ~ arrhenius(temperature_c) + soc + dod + charge_c,
        duties = if (length(seen) > 0) duties
      )
    })
    naive <- lives(without_gap(fits[[1]]), truth)$.pred
    scores <- function(rows) service_scores(cbind(rows, naive), truth$life, log)
    alone <- recorded("service", "KIT, alone", scores(lives(fits[[1]], truth)))
    taught <- do.call(rbind, Map(lives, fits[-1], split(truth, truth$temperature_c)))
    taught <- recorded("service", "KIT, with", scores(taught))
    expect_gte(min(alone[["covered"]], taught[["covered"]]), 30)
    expect_lt(alone[["score"]], 2.6)
    expect_lt(taught[["score"]], 0.8 * alone[["score"]])
  })
}
