# `make demo`: life at the use condition, from the bundled test or from FILE.
library(cyclelife)
options(warn = 1, rlang_backtrace_on_error = "none")

setting <- function(name, default = NULL) {
  if (nzchar(Sys.getenv(name))) Sys.getenv(name) else default
}

items <- function(name, default = NULL) {
  trimws(strsplit(setting(name, default), ",", fixed = TRUE)[[1]])
}

numbers <- function(name, default = NULL) {
  values <- suppressWarnings(as.numeric(items(name, default)))
  if (anyNA(values)) stop(name, " must be a number, not ", setting(name), ".", call. = FALSE)
  values
}

number <- function(name, default = NULL) {
  values <- numbers(name, default)
  if (length(values) != 1) {
    stop(name, " must be one number, with a decimal point, not ", setting(name), ".", call. = FALSE)
  }
  values
}

say <- function(...) writeLines(c(strwrap(paste0(...), 90), ""))

# A table of check-ups need not count cycles, and may have only a relative capacity.
read_table <- function() {
  if (by_cycle) {
    return(read_cycles(setting("FILE"), encoding = setting("ENCODING")))
  }
  table <- data.table::fread(file = setting("FILE"), data.table = FALSE)
  names(table) <- column_names(names(table))
  capacity <- intersect(c("capacity_ah", "capacity_rel", "capacity"), names(table))
  if (length(capacity) == 0 || !clock %in% names(table)) {
    stop("FILE needs the columns cell, capacity_ah and ", clock, ".", call. = FALSE)
  }
  replace(table, "capacity_ah", table[capacity[[1]]])
}

bundled <- is.null(setting("FILE"))
if (!bundled && (is.null(setting("STRESS")) || is.null(setting("USE")))) {
  stop(
    "With FILE, name the stress column and its use value, as in\n",
    "  make demo FILE=cells.csv STRESS=temperature_c USE=25",
    call. = FALSE
  )
}
cells <- simulated_knee
column_names <- function(names) gsub("^_|_$", "", gsub("[^[:alnum:]]+", "_", tolower(names)))
clock <- column_names(setting("TIME", "cycle"))
by_cycle <- clock == "cycle"
if (bundled && !by_cycle) {
  if (clock != "days") stop("Without FILE, TIME must be cycle or days.", call. = FALSE)
  cells <- transform(simulated_storage, capacity_ah = 2 * capacity, nominal_ah = 2)
}
if (!bundled) cells <- read_table()
stress <- column_names(items("STRESS", "temperature_c"))
use <- numbers("USE", "25")
if (length(use) != length(stress)) stop("Give one USE value for each STRESS.", call. = FALSE)
use <- list2DF(setNames(as.list(use), stress))
threshold <- number("THRESHOLD", "0.8")
unit <- if (by_cycle) "cycles" else clock
truth <- if (by_cycle) 1200 else 2000
if (bundled) {
  say("These cells are SIMULATED. Their true typical life at 25 C is ", truth, " ", unit, ".")
}

if (!is.null(setting("NOMINAL"))) cells$nominal_ah <- number("NOMINAL")
if (is.null(cells[["nominal_ah"]])) {
  age <- cells[[clock]] - ave(cells[[clock]], cells$cell, FUN = function(x) min(x, na.rm = TRUE))
  cells$nominal_ah <- median(cells$capacity_ah[age <= 9 * by_cycle], na.rm = TRUE)
  say(
    "The file has no column nominal_ah, so the median of the first ",
    if (by_cycle) "ten cycles (" else "check-ups (", signif(cells$nominal_ah[[1]], 4),
    ") stands for it. Set NOMINAL to give another."
  )
}

model_formula <- function(terms) {
  eval(bquote(capacity_ah / nominal_ah ~ .(Reduce(function(x, y) call("+", x, y), terms))))
}

answer <- function(fit, interval) {
  shown <- function(lives) lapply(lives, function(x) if (x < 100) signif(x, 3) else round(x))
  typical <- shown(eop(fit, threshold, use)[c("estimate", "conf.low", "conf.high")])
  single <- shown(predict(fit, use, threshold = threshold))
  paste0(
    "the typical life is ", typical$estimate, " ", unit, " (95 % ", interval, " interval ",
    typical$conf.low, " to ", typical$conf.high, "). A new cell lasts ", single$.pred_lower,
    " to ", single$.pred_upper, " ", unit, " (95 % prediction interval)."
  )
}

stress_term <- function(name) {
  if (name == "temperature_c") quote(arrhenius(temperature_c)) else as.name(name)
}

set.seed(1)
burn_in <- number("BURN_IN", "0")
group <- number("GROUP", "10")
fit <- degradation_model(
  model_formula(lapply(stress, stress_term)), cells, clock, burn_in = burn_in
)
say(
  "Life to ", 100 * threshold, " % of nominal capacity, at ", toString(paste(stress, "=", use)), ":"
)
say("By degradation_model(), the recommended model, ", answer(fit, "credible"))
if (by_cycle) {
  rejection <- NULL
  published <- tryCatch(
    withCallingHandlers(
      atrp(model_formula(lapply(stress, as.name)), cells, group = group, burn_in = burn_in) |>
        answer("confidence"),
      cyclelife_rejected = function(warning) {
        rejection <<- sub(paste0("\n", cli::symbol$info, " .*"), "", conditionMessage(warning))
        invokeRestart("muffleWarning")
      }
    ),
    cyclelife_error = function(error) paste("there is no answer.", conditionMessage(error))
  )
  say(
    "By atrp(), the published model with our interval for a new cell, ", published, " ", rejection
  )
} else {
  say("The published model, atrp(), needs every cycle, so it has no answer on this clock.")
}
print(summary(fit, newdata = use))

figure <- setting("FIGURE", file.path("build", "demo.png"))
picture <- autoplot(fit, threshold, use) + ggplot2::labs(subtitle = if (bundled) "Simulated cells")
# To a graphics device, a percent sign in a path marks the page's number.
ggplot2::ggsave(gsub("%", "%%", figure), picture, width = 8, height = 5.5, dpi = 120)
cat("\nThe figure is in ", figure, "\n", sep = "")
