# The priors of a fit's scales: the user's, and the defaults as its records adapt them.

error_scales <- c("sigma_white", "sigma", "sigma_wear", "memory", "wear_memory")

with_source_scales <- function(hierarchy) c(error_scales, hierarchy[["sources"]])

# Each loss has these scales to itself, under the one prior.
scales_of_losses <- c("lack_of_fit", "level_rough", "level_shape", "level_bend", "level_break_in")

loss_scale <- function(scale, loss) {
  if (loss != "main" && scale %in% scales_of_losses) paste0(scale, "_", loss) else scale
}

# The name of a block's scale in degradation_prior().
prior_name <- function(block) sub(paste0("_", block[["loss"]], "$"), "", block$scale)

# A table of them, with those of the further losses, and the scale "known" of 1.
scale_priors <- function(test, losses, constants, settings = NULL) {
  priors <- given_priors(test$prior)
  unset <- rowSums(priors != default_scales) == 0
  priors[unset, ] <- adapted_defaults(test, constants)[unset, ]
  further <- priors[rep(scales_of_losses, length(losses) - 1), , drop = FALSE]
  rownames(further) <- c(outer(scales_of_losses, losses[-1], paste, sep = "_"))
  gaps <- gap_priors(priors, settings)
  priors <- rbind(priors[!rownames(priors) %in% rownames(gaps), ], further, gaps, known = c(1, 0))
  data.frame(scale = rownames(priors), priors, row.names = NULL)
}

# The prior of an older fit lacks some scales.
given_priors <- function(prior) {
  with_defaults(`rownames<-`(as.matrix(prior$scales[colnames(default_scales)]), prior$scales$scale))
}

adapted_defaults <- function(test, constants) {
  priors <- default_scales
  # Division by the first reading leaves of a cell's start only that reading's error.
  if (test$scale$start == "fixed") priors["cell_start", ] <- constants$divided_start
  # One reading a specimen cannot part its start or the white noise from its slow error. So all that
  # scatter counts as the slow error's, and so as scatter in life.
  if (max(observation_counts(test)) == 1) priors[c("cell_start", "sigma_white"), ] <- 0
  # A wide prior lets a break-in stand in for wear, so it is only as wide as the records call for.
  loss <- first_loss(test)
  if (loss > constants$large_first_loss) {
    priors[c("break_in", "level_break_in"), "median"] <- c(loss, loss / 2)
  }
  priors[shared_error_scales, "median"] <- shared_error_shown(test, constants$least_shared_error)
  priors
}

# How far the cells' first losses exceed what the square root of time would give, as a root mean
# square. Each is the intercept of a line through two observations after the break-in has settled.
first_loss <- function(test) {
  cells <- test$records$cells
  seen <- test$records$observations
  time <- seen$time[, 1]
  first_where <- function(ok) which(ok)[match(seq_len(nrow(cells)), seen$cell[which(ok)])]
  early <- first_where(time > 0 & time >= pmin(0.1, cells$end[seen$cell, 1] / 4))
  ratio <- time / time[early][seen$cell]
  later <- first_where(ratio >= 2.5 | ratio > 1 & !duplicated(seen$cell, fromLast = TRUE))
  start <- if (test$scale$start == "free") seen$value[cells$first_observation] else 0
  slope <- (seen$value[later] - seen$value[early]) / (sqrt(time[later]) - sqrt(time[early]))
  excess <- seen$value[early] - start - pmax(slope, 0) * sqrt(time[early])
  excess <- excess[!is.na(excess) & cells$steps == 1]
  if (length(excess) == 0) 0 else round(sqrt(mean(pmax(excess, 0)^2)), 5)
}
