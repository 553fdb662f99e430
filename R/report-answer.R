# A report's answer. The `service` has the `profile` and the `pack` of the question, if any.

report_answer <- function(fit, threshold, assumed, newdata, level, service) {
  profile <- service$profile
  if (is.null(profile)) newdata <- conditions_or_levels(fit, newdata)
  span <- function(found) {
    life <- function(x) shown_life(fit, x)
    paste0(life(found[[1]]), " (", life(found[[2]]), " to ", life(found[[3]]), ")")
  }
  limits <- function(p, pack = NULL) {
    share_limits_of(fit, newdata, threshold, p, level, profile, pack)
  }
  found <- if (!is.null(profile) && has_records(fit)) {
    list(
      predict(fit, newdata, level, threshold, profile = profile),
      eop(fit, threshold, newdata, level, profile = profile)
    )
  } else if (has_records(fit)) {
    list(predict(fit, newdata, level, threshold), eop(fit, threshold, newdata, level))
  } else if (has_causes(fit)) {
    list(predict(fit, newdata, level, profile = profile), limits(0.5))
  } else {
    list(lives_if_known(fit, newdata, level), limits(0.5))
  }
  columns <- c("estimate", "conf.low", "conf.high")
  # A stress may have the name of one of the limits, which come last.
  typical <- utils::tail(as.list(found[[2]]), 4)[columns]
  first_tenth <- if (has_population(fit)) {
    span(limits(0.1)[columns])
  } else {
    shown_life(
      fit, predict(fit, newdata, threshold = threshold, type = "quantile", probs = 0.1)[, 1]
    )
  }
  table <- data.frame(
    Condition = if (is.null(profile)) {
      row_labels(fit, newdata)
    } else {
      profile_labels(fit, newdata, profile)
    },
    `A new cell lasts` = ifelse(is.na(found[[1]]$.pred), "no estimate", span(found[[1]])),
    B10 = first_tenth, `Typical life` = span(typical), check.names = FALSE
  )
  if (!is.null(service$pack)) {
    table$`Packs' B10` <- span(limits(0.1, service$pack)[columns])
    table$`Packs' median` <- span(limits(0.5, service$pack)[columns])
  }
  list(
    tags$h2("The answer"),
    tags$p(paste0(
      "Life, in ", clock_unit(fit$design),
      if (has_records(fit)) paste0(", until ", response_label(fit$design), " passes ", threshold),
      describe_causes(fit), ".",
      if (assumed) " No threshold was given, so this is the usual 80 %."
    )),
    html_table(table),
    tags$p(class = "note", paste0(
      "A single new cell's life falls in the first interval ", format_percent(level), " of the ",
      "time. One cell in ten fails before B10. The other intervals are two-sided ",
      format_percent(level), " ", interval_kind(fit), " intervals."
    ))
  )
}

share_limits_of <- function(fit, newdata, threshold, p, level, profile, pack) {
  units <- asked_units(fit, 1, pack)
  population <- life_population(
    fit, newdata, threshold, c(signing, list(profile = profile, pack = units$pack))
  )
  share <- cell_share(p, units$series)
  limits_by_row(
    population, p, function(case) population$limits$life(case, share, tail_probs(level))
  )
}

# A condition at which too few failed has bounds, but no prediction.
lives_if_known <- function(fit, newdata, level) {
  tryCatch(predict(fit, newdata, level), cyclelife_few_failures = function(error) {
    if (nrow(newdata) > 1) {
      rows <- lapply(seq_len(nrow(newdata)), take_rows, data = newdata)
      return(do.call(rbind, lapply(rows, lives_if_known, fit = fit, level = level)))
    }
    warn_cyclelife("{cli::ansi_strip(error$message[[1]])}")
    data.frame(.pred = NA_real_, .pred_lower = NA_real_, .pred_upper = NA_real_)
  })
}

report_service <- function(fit, threshold, newdata, level, service, judged) {
  requirement <- judged$requirement
  is_curve <- length(requirement$life) > 1
  if (!has_records(fit) || (all(lengths(service) == 0) && !is_curve)) {
    return(NULL)
  }
  settings <- for_plots(c(signing, service), level)
  kept <- if (is_curve) {
    if (requirement$series > 1) service$pack <- battery_pack(requirement$series)
    side <- if (failing_direction(cell_courses(model_history(fit)), threshold) == falls) {
      "lower"
    } else {
      "upper"
    }
    retention_table(
      fit, newdata, requirement$life, requirement$p, requirement$confidence, side, judged$threshold,
      service
    )
  } else {
    population <- life_population(fit, newdata, threshold, settings)
    lives <- limits_by_row(
      population, 0.5, \(case) population$limits$life(case, 0.5, c(0.5, 0.5))
    )$estimate
    last <- requirement$life %||% max(
      lives[is.finite(lives)], model_history(fit)$time[all(is.infinite(lives))]
    )
    times <- fit$origin + (last - fit$origin) * (1:16 / 16)^1.5
    without_support_warnings(retention_table(
      fit, newdata, times, unique(c(0.5, requirement$p %||% 0.1)), level, "both", NULL, settings
    ))
  }
  figure <- autoplot(kept) + if (!is_curve) threshold_line(threshold)
  list(
    tags$h2(if (is.null(service$profile)) "Retention" else "In service"),
    report_duty(service$profile),
    if (!is.null(service$pack)) tags$p(paste0("The units are ", describe_packs(service$pack), ".")),
    lapply(attr(kept, "notes")$text, tags$p), html_figure(figure, "Retention against time"),
    if (is_curve) {
      html_table(
        as.data.frame(
          kept
        )[setdiff(
          names(kept),
          c("p", "std.error", "conf.high"[side == "lower"], "conf.low"[side == "upper"])
        )]
      )
    },
    html_figure(
      plot_reliability(fit, threshold, newdata, level, settings), "Reliability in service"
    )
  )
}

report_field <- function(fit, level) {
  lapply(unname(causes_of(fit)), function(cause) {
    notes <- field_notes(cause$fit)
    if (length(notes) > 0) {
      list(
        tags$h2("The field"), tags$p(about_cause(cause$name, paste(notes, collapse = " "))),
        html_figure(
          autoplot(cause$fit, level = level, type = "field"), "The field's data under the fit"
        )
      )
    }
  })
}

report_causes <- function(fit, newdata, level, service, requirement) {
  if (!has_causes(fit)) {
    return(NULL)
  }
  service$pack <- service$pack %||% requirement[["pack"]]
  shares <- function(time) cause_shares(fit, newdata, time, level, service$profile, service$pack)
  settings <- for_plots(c(signing, service), level)
  list(
    tags$h2("The causes"), lapply(unlist(dependence_notes(fit), use.names = FALSE), tags$p),
    report_duty(service$profile),
    if (!is.null(service$pack)) tags$p(paste0("The units are ", describe_packs(service$pack), ".")),
    html_figure(autoplot(shares(NULL)), "Each cause's failures against time"),
    if (!is.null(requirement)) {
      html_details(
        "The shares that each cause has failed by the required life",
        as.data.frame(shares(requirement$life))
      )
    },
    html_figure(plot_reliability(fit, NULL, newdata, level, settings), "Reliability against time")
  )
}

report_duty <- function(duty) {
  if (is_duty(duty)) {
    is_mix <- inherits(duty, "cyclelife_duty_mix")
    list(
      if (is_mix) {
        html_table(mix_summary(duty))
      } else {
        tags$p(paste(describe_duty(duty), collapse = " "))
      },
      if (nrow(dwell_summary(mix_parts(duty)$duties[[1]])) > 0) {
        html_figure(autoplot(duty), "Dwell and cycles of the duty")
      }
    )
  }
}
