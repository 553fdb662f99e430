# How the members of soh_bcnn() are weighted and joined.

stacking_labels <- c(
  log_score = "stacked by log score", squared_error = "stacked by squared error",
  pseudo_bma = "averaged by pseudo-BMA"
)

# For each member, the `mean` and `sd` of each discharge under several draws of the weights.
member_normals <- function(fit, series, starts, threads) {
  lapply(fit$models, function(model) {
    outputs <- run_network(fit$network, model, series, starts, draws = 20, threads)
    target <- fit$scaler$target
    list(mean = target[[1]] + target[[2]] * outputs[[1]], sd = target[[2]] * exp(outputs[[2]] / 2))
  })
}

# Here and below, `weights` has one for each member, or a row of them for each discharge.
mix_members <- function(normals, weights) {
  used <- colSums(rbind(weights)) > 0
  draws <- ncol(normals[[1]]$mean)
  w <- unname(rbind(weights))[, rep(which(used), each = draws), drop = !is.matrix(weights)] / draws
  c(bind_members(normals[used]), list(w = w))
}

# Equation 7: the distribution of the weighted sum of the members' independent predictions.
average_members <- function(normals, weights) {
  each <- lapply(seq_along(normals), function(k) unname(rbind(weights)[, k]))
  total <- function(f) Reduce(`+`, Map(f, normals, each))
  draws <- ncol(normals[[1]]$mean)
  list(
    mean = total(function(x, weight) weight * x$mean),
    sd = sqrt(total(function(x, weight) (weight * x$sd)^2)), w = rep(1 / draws, draws)
  )
}

# The ensemble's forecasts, as a mixture of normals. With `outcomes`, the weights are online.
combine_members <- function(fit, normals, stacking = fit$stacking, outcomes = NULL) {
  weights <- fit$weights[[stacking]]
  if (!is.null(outcomes) && length(weights) > 1) {
    weights <- online_weights(fit, normals, stacking, outcomes)
  }
  averages <- isTRUE(fit$published) && stacking == "squared_error"
  (if (averages) average_members else mix_members)(normals, weights)
}

# The members' `errors` and `log_density` at the `truth`, with a column for each.
member_scores <- function(normals, truth) {
  each <- function(f) do.call(cbind, lapply(normals, f))
  list(
    errors = each(function(x) rowMeans(x$mean) - truth),
    log_density = each(function(x) mixture_log_density(x$mean, x$sd, 1 / ncol(x$mean), truth))
  )
}

member_weights <- function(stacking, scores, penalty) {
  switch(stacking,
    log_score = stack_weights(scores$log_density, penalty),
    squared_error = stack_weights(NULL, penalty, scores$errors / sqrt(mean(scores$errors^2))),
    pseudo_bma = with_seed(integration_seed, stack_weights(scores$log_density, method = stacking))
  )
}

# The weights from the `examples` that no member has seen.
stack_members <- function(fit, series, starts, examples, threads) {
  fit$weights <- list(none = c(all = 1))
  if (fit$stacking == "none") {
    return(fit)
  }
  truth <- examples$.observed
  scores <- member_scores(member_normals(fit, series, starts, threads), truth)
  stackings <- stats::setNames(nm = names(stacking_labels))
  fit$weights <- lapply(stackings, member_weights, scores, fit$penalty)
  point <- truth + as.vector(scores$errors %*% fit$weights[[fit$stacking]])
  fit$held_out <- held_out_forecasts(examples$cell, examples$.cycle, truth, point, examples$.naive)
  fit
}

# For the discharges with these `keys`: each one's `cell`, and the next capacity as `.observed`.
cell_outcomes <- function(fit, keys, cycles) {
  outcomes <- cbind(cell = keys[[1]], next_capacities(keys, cycles, fit$design))
  if (all(is.na(outcomes$.observed))) {
    stop_cyclelife("{.arg cycles} has the next capacity of none of these discharges.")
  }
  outcomes
}

# The discharges are in order of cell and cycle, so by each one the outcomes of the cell's earlier
# ones are known. A fit of format 1 or 2 did not keep its penalty, and takes the default.
online_weights <- function(fit, normals, stacking, outcomes) {
  known <- which(!is.na(outcomes$.observed))
  scores <- member_scores(lapply(normals, lapply, take_values, known), outcomes$.observed[known])
  do.call(rbind, lapply(seq_len(nrow(outcomes)), function(row) {
    past <- which(known < row & outcomes$cell[known] == outcomes$cell[[row]])
    if (length(past) == 0) {
      return(fit$weights[[stacking]])
    }
    member_weights(stacking, lapply(scores, take_values, past), fit[["penalty"]] %||% 1)
  }))
}
