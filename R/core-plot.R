# The look that all plots share. It reads in grey and for colour-blind users: the colours are
# Okabe and Ito's, and whatever differs in colour differs in line type or shape too.

ink <- list(data = "grey55", fit = "#0072B2", band = "#56B4E9", mark = "#D55E00")

theme_cyclelife <- function() {
  ggplot2::theme_bw(base_size = 11) +
    ggplot2::theme(
      panel.grid.minor = ggplot2::element_blank(),
      strip.background = ggplot2::element_rect(fill = "grey93", colour = NA),
      panel.spacing.x = ggplot2::unit(0.9, "lines"),
      legend.position = "bottom",
      legend.key.width = ggplot2::unit(2, "lines"),
      # The last label of an axis may stand out beyond its panel.
      plot.margin = ggplot2::margin(5.5, 16, 5.5, 5.5),
      plot.title.position = "plot",
      plot.caption = ggplot2::element_text(hjust = 0, colour = "grey25"),
      plot.caption.position = "plot"
    )
}

new_plot <- function(data, ...) ggplot2::ggplot(data, ggplot2::aes(...)) + theme_cyclelife()

# The dots go to each scale.
series_scales <- function(count, ..., fill = FALSE) {
  colours <- c("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
  lines <- c("solid", "42", "11", "4212", "82", "2262")
  list(
    ggplot2::scale_colour_manual(values = rep_len(colours, count), ...),
    if (fill) ggplot2::scale_fill_manual(values = rep_len(colours, count), ...),
    ggplot2::scale_linetype_manual(values = rep_len(lines, count), ...),
    ggplot2::scale_shape_manual(values = rep_len(c(16, 17, 15, 1, 2, 0, 4, 3), count), ...)
  )
}

threshold_line <- function(threshold) {
  if (!is.null(threshold)) ggplot2::geom_hline(yintercept = threshold, linetype = "dashed")
}

# More panels than this cannot be read; an even selection still shows the whole range.
most_panels <- 12

shown_places <- function(count, most = most_panels) unique(round(seq(1, count, length.out = most)))

shown_note <- function(count, things, most = most_panels) {
  if (count > most) paste0(" Shown: ", most, " of ", count, " ", things, ".")
}

caption_text <- function(...) paste(wrap_text(paste0(...), 110), collapse = "\n")

# Columns that follow the package's naming get their meaning and unit; others keep their name.
axis_label <- function(name) {
  known <- c(
    capacity_ah = "Capacity (Ah)", discharge_capacity_ah = "Discharge capacity (Ah)",
    `capacity_ah/nominal_ah` = "Capacity / nominal capacity",
    temperature_c = "Temperature (\u00b0C)", discharge_c = "Discharge rate (C)",
    charge_c = "Charge rate (C)", cycle_life = "Life (cycles)", soc = "State of charge",
    dod = "Depth of discharge"
  )
  if (name %in% names(known)) known[[name]] else name
}

# The same for the panels' labels, which stress_labels() writes.
stress_labeller <- function(labels) {
  lapply(labels, function(text) {
    text <- gsub("\\btemperature_c = ([-0-9.]+)", "\\1 \u00b0C", text)
    text <- gsub("\\b((dis)?charge)_c = ([0-9.]+)", "\\3C \\1", text)
    # Several stresses go on lines of their own, before they run out of a narrow panel.
    gsub("(?=.{25})(.{1,24}),\\s", "\\1\n", text, perl = TRUE)
  })
}

# Small panels drop the labels that would run into each other.
panels_by <- function(column, ...) {
  list(
    ggplot2::facet_wrap(column, ...),
    ggplot2::guides(x = ggplot2::guide_axis(check.overlap = TRUE))
  )
}

stress_panels <- function(column) panels_by(column, labeller = stress_labeller)

lower_first <- function(text) sub("^(.)", "\\L\\1", text, perl = TRUE)

# ggplot2's own leave much of a short logarithmic axis without a label.
log_breaks <- function(limits) grDevices::axisTicks(log10(limits), log = TRUE)

whole_breaks <- function(limits) unique(round(pretty(limits)))

in_order <- function(labels) factor(labels, unique(labels))

# Cells as a plot's groups or panels. factor() would run long serial numbers together.
cell_factor <- function(cells, all = sorted_names(cells)) {
  factor(exact_labels(cells), exact_labels(all))
}

prediction_band <- function() {
  ggplot2::geom_ribbon(
    ggplot2::aes(ymin = .data$.pred_lower, ymax = .data$.pred_upper),
    fill = ink$band, alpha = 0.35, na.rm = TRUE
  )
}

# A data frame that has a plot.
new_table <- function(table, class, ...) {
  structure(table, class = c(class, "cyclelife_table", "cyclelife_result", "data.frame"), ...)
}

# Any other result that has one.
new_result <- function(x, class, ...) structure(x, class = c(class, "cyclelife_result"), ...)

# What a plot needs travels in an attribute, which taking columns drops.
kept_attribute <- function(object, name, source) {
  wanted <- paste0("the whole result of ", source, "()")
  value <- attr(object, name, exact = TRUE)
  check_that(!is.null(value), object, wanted, "object")
  value
}

# The first row is at the top.
plot_ranking <- function(names, estimate, lower, upper, most) {
  rows <- utils::head(data.frame(names, estimate, lower, upper), check_count(most))
  rows$names <- factor(rows$names, rev(rows$names))
  new_plot(rows, .data$estimate, .data$names, xmin = .data$lower, xmax = .data$upper) +
    ggplot2::geom_linerange(colour = ink$fit, na.rm = TRUE) +
    ggplot2::geom_point(colour = ink$fit, na.rm = TRUE) +
    ggplot2::labs(y = NULL)
}
