destination: build/site

template:
  bootstrap: 5

reference:
  - title: Data and formulas
    contents:
      - histories
      - formulas
  - title: Accelerated tests
    contents:
      - degradation_model
      - degradation_prior
      - arrhenius
      - predict.cyclelife_degradation
      - eop
      - acceleration_factor
      - observed_life
      - backtest
      - diagnose
      - verdict
      - report
      - degradation-methods
      - autoplot.cyclelife_degradation
      - simulate.cyclelife_degradation
      - htrp
  - subtitle: Decisions
    contents:
      - b_life
      - warranty
      - life_model
      - life-model-methods
      - compare_distributions
  - subtitle: Service
    contents:
      - duty_cycle
      - duty-methods
      - duty_mix
      - battery_pack
      - retention
      - convert_clock
  - subtitle: The field, and competing risks
    contents:
      - recalibrate.cyclelife_degradation
      - review
      - competing_risks
      - predict.cyclelife_competing
      - cause_shares
  - subtitle: Planning
    contents:
      - plan_test
      - planning_values
      - plan_optimal
      - plan_extension
      - plan_demonstration
  - subtitle: The published models
    contents:
      - atrp
      - atrp_model
      - trp
      - predict.cyclelife_trp
      - trp-methods
      - autoplot.cyclelife_trp
      - simulate.cyclelife_trp
      - compare_trends
      - lrwtse
      - fade_curve
      - curve-methods
      - compare_forecasts
  - subtitle: Repairable systems
    contents:
      - trend_test
      - mean_cumulative
      - mtbf
      - repairable-methods
  - title: Life from early cycles
    contents:
      - early_features
      - early_life
      - qrf
      - tune_qrf
      - select_features
      - early-methods
      - permutation_importance
      - rank_protocols
  - title: Cells in service
    contents:
      - fleet_model
      - fleet-methods
      - prognostic_measures
      - cycle_features
      - select_window_features
      - soh_lstm
      - soh_bcnn
      - network-methods
      - compare_members
  - title: One discharge
    contents:
      - ocv_curve
      - esc
      - esc-methods
      - estimate_soc
      - end_of_discharge
  - title: Intervals and scores for any model
    contents:
      - conformal
      - predict.cyclelife_calibrated
      - recalibrate
      - kde_conformal
      - score
      - check_intervals
      - stack_weights
      - stratified_splits
  - title: Files
    contents:
      - read_cycles
      - read_records
      - how_read
      - cycler_format
      - pick_checkups
      - check_cycles
  - title: Simulated data
    contents:
      - starts_with("simulated_")
  - title: Options and conditions
    contents:
      - cyclelife-package

articles:
  - title: Analyses
    navbar: ~
    contents: [cyclelife, coming-from, accelerated, calendar, decisions, service, planning, wang, early, fleet,
               jorge, alcibar, soc, files]
  - title: Reference
    navbar: Reference
    contents: [degradation-model, equations, validation, scale, data]
