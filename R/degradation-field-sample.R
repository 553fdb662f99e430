# Draws what is particular to the field, for every draw of the laboratory at once. Positions have a
# row for each parameter, and a column for each of those draws.

# A parameter whose prior is Student's t.
field_parameter <- function(name, centre, scale, freedom, start = centre) {
  data.frame(name, centre, scale, freedom, start, row.names = NULL)
}

# The scatter in service is within a factor of three of the laboratory's, 95 times in 100.
scatter_scale <- 0.4

# The prior has the `start` of the chains and the `scales` of its parameters, of which the first are
# the `gaps`. Its functions give the `log_density`, the `gap_tail` beyond a gap, and the `completed`
# draws of the field. The `others` are rows from field_parameter().
field_prior <- function(fit, others) {
  count <- ncol(fit$draws$shared)
  gaps <- gap_names(fit$field$duties)
  mixture <- gap_mixture(fit)
  others <- rbind(field_parameter("log_scatter", 0, scatter_scale, 4), others)
  start <- c(
    stats::setNames(numeric(length(gaps)), gaps), stats::setNames(others$start, others$name)
  )
  sds <- sqrt(mixture$shared + mixture$own)
  list(
    start = matrix(start, length(start), count, dimnames = list(names(start))), gaps = gaps,
    scales = c(rep(sum(mixture$weight * sds), length(gaps)), others$scale),
    log_density = function(x) {
      logs <- gap_log_densities(mixture, take_values(x, gaps))
      top <- logs[cbind(max.col(t(logs), "first"), seq_len(count))]
      deviates <- (take_values(x, others$name) - others$centre) / others$scale
      top + log(colSums(exp(logs - rep(top, each = nrow(logs))))) +
        colSums(matrix(stats::dt(deviates, others$freedom, log = TRUE), nrow(others)))
    },
    gap_tail = function(gap) 2 * stats::pnorm(-abs(outer(gap, sds, "/"))) %*% mixture$weight,
    completed = function(x, with_parts = FALSE) {
      noises <- startsWith(rownames(x), source_scales(""))
      x[noises, ] <- exp(x[noises, ])
      if (with_parts) rbind(x, gap_parts(mixture, take_values(x, gaps))) else x
    }
  )
}

# The gaps' prior is a mixture of normals, each with a `weight`, and the variances of the part that
# is `shared` and of each duty's `own`. A fit with duties has the shared part among its effects.
gap_mixture <- function(fit) {
  deviates <- seq(-4, 4, by = 1)
  grid <- expand.grid(shared = deviates, own = deviates)
  weight <- stats::dnorm(grid$shared) * stats::dnorm(grid$own)
  prior <- gap_priors(given_priors(fit$prior))["service_shared", ]
  variances <- (prior[["median"]] * exp(prior[["sdlog"]] * grid))^2
  own <- rownames(fit$draws$scales) %in% c("service_duty", "service_setting")
  if (any(own)) {
    logs <- log(colSums(take_values(fit$draws$scales, own)^2))
    variances <- data.frame(shared = 0, own = exp(mean(logs) + stats::sd(logs) * grid$own))
  }
  cbind(variances, weight = weight / sum(weight))
}

# With a row for each normal of the mixture, and its weight included.
gap_log_densities <- function(mixture, gaps) {
  count <- nrow(gaps)
  of_mean <- mixture$own + count * mixture$shared
  between <- colSums(gaps)^2 / count
  log(mixture$weight) - (log(of_mean) + (count - 1) * log(mixture$own)) / 2 -
    (outer(1 / of_mean, between) + outer(1 / mixture$own, colSums(gaps^2) - between)) / 2
}

# Draws of the shared part and of the sd of a duty's own, given the `gaps`.
gap_parts <- function(mixture, gaps) {
  logs <- gap_log_densities(mixture, gaps)
  chosen <- take_rows(mixture, max.col(t(logs - log(stats::rexp(length(logs)))), "first"))
  variance <- chosen$shared * chosen$own / (chosen$own + nrow(gaps) * chosen$shared)
  rbind(
    shared_gap = stats::rnorm(ncol(gaps), variance * colSums(gaps) / chosen$own, sqrt(variance)),
    duty_sd = sqrt(chosen$own)
  )
}

# The `draws`, and a `fault` if the chains did not move enough.
sample_field <- function(log_likelihood, prior) {
  bar <- cli::cli_progress_bar("Learning from the field")
  log_density <- function(x) {
    cli::cli_progress_update(id = bar)
    value <- log_likelihood(x) + prior$log_density(x)
    replace(value, !is.finite(value), -1e300)
  }
  state <- scanned_start(log_density, prior)
  roots <- matrix(diag(prior$scales / 2), length(prior$scales)^2, ncol(prior$start))
  for (step in seq_len(15)) {
    found <- newton_step(log_density, state, roots, prior$scales)
    state <- found$state
    roots <- found$roots
    if (mean(found$settled) > 0.9) break
  }
  run_field_chains(log_density, state, roots, prior)
}

# A state has the positions `x` and their `value`. This keeps the new ones that are `taken`.
moved_state <- function(state, x, value, taken = value > state$value) {
  state$x[, taken] <- x[, taken]
  state$value[taken] <- value[taken]
  state
}

# Far from the data the likelihood is flat, so the search starts from the best of a few gaps. A wide
# scatter keeps it from passing between two of them.
scanned_start <- function(log_density, prior) {
  state <- list(x = prior$start, value = rep(-Inf, ncol(prior$start)))
  x <- prior$start
  x["log_scatter", ] <- 0.7
  for (gap in c(0, outer(c(-1, 1), c(0.5, 1, 1.7, 2.5, 3.5)))) {
    x[prior$gaps, ] <- gap
    state <- moved_state(state, x, log_density(x))
  }
  state
}

# Each column of `roots` holds a square matrix, by which that column of `z` is multiplied.
along_roots <- function(roots, z) {
  size <- sqrt(nrow(roots))
  z <- matrix(z, size, ncol(roots))
  group_sums(roots * take_values(z, rep(seq_len(size), each = size)), rep(seq_len(size), size))
}

# The differences are taken one sd apart, so the quadratic fits the bulk of each posterior and not
# its very top. Returns the new `state`, the `roots` of the covariances, and which have `settled`.
newton_step <- function(log_density, state, roots, scales) {
  size <- length(scales)
  centre <- state
  probe <- function(direction) {
    x <- centre$x + along_roots(roots, direction)
    value <- log_density(x)
    state <<- moved_state(state, x, value)
    pmax(value - centre$value, -1e6)
  }
  axes <- diag(size)
  up <- apply(axes, 2, probe)
  down <- apply(-axes, 2, probe)
  bends <- array(0, c(ncol(roots), size, size))
  for (i in seq_len(size)) {
    bends[, i, i] <- -up[, i] - down[, i]
    for (j in seq_len(i - 1)) bends[, i, j] <- up[, i] + up[, j] - probe(axes[, i] + axes[, j])
  }
  settled <- logical(ncol(roots))
  steps <- matrix(0, size, ncol(roots))
  for (draw in seq_len(ncol(roots))) {
    parts <- eigen(bends[draw, , ], symmetric = TRUE)
    curvature <- pmin(pmax(abs(parts$values), 0.2), 400)
    root <- matrix(roots[, draw], size) %*% t(t(parts$vectors) / sqrt(curvature))
    z <- crossprod(parts$vectors, up[draw, ] - down[draw, ]) / 2 / sqrt(curvature)
    step <- root %*% z
    steps[, draw] <- step / max(1, abs(step) / scales / 2)
    roots[, draw] <- root / pmax(sqrt(rowSums(root^2)) / scales / 1.5, 1)
    settled[[draw]] <- sum(z^2) < size / 2 && all(abs(log(curvature)) < 1.5)
  }
  for (share in c(1, 0.4)) {
    x <- centre$x + share * steps
    state <- moved_state(state, x, log_density(x))
  }
  list(state = state, roots = roots, settled = settled)
}

# Metropolis-Hastings. Proposals are Student's t about the mode, steps from where the chain is, or,
# for another mode, steps of the prior's own size. The chains end once nearly all have taken one of
# the first kind, which forgets the start.
run_field_chains <- function(log_density, state, roots, prior) {
  freedom <- 4
  size <- nrow(state$x)
  count <- ncol(state$x)
  mode <- state$x
  z <- matrix(0, size, count)
  inverses <- apply(roots, 2, function(root) solve(matrix(root, size), tol = 0))
  log_proposal <- function(x) {
    -(freedom + size) / 2 * log1p(colSums(along_roots(inverses, x - mode)^2) / freedom)
  }
  jumps <- numeric(count)
  for (step in seq_len(120)) {
    z[] <- stats::rnorm(length(z))
    is_jump <- step %% 2 == 1
    x <- if (is_jump) {
      mode + along_roots(roots, z) * rep(sqrt(freedom / stats::rchisq(count, freedom)), each = size)
    } else {
      state$x + if (step %% 8 == 0) prior$scales * z else along_roots(roots, z) * 2 / sqrt(size)
    }
    value <- log_density(x)
    gain <- value - state$value + if (is_jump) log_proposal(state$x) - log_proposal(x) else 0
    taken <- gain > -stats::rexp(count)
    state <- moved_state(state, x, value, taken)
    jumps <- jumps + is_jump * taken
    if (step >= 16 && mean(jumps < 2) < 0.03) break
  }
  list(draws = state$x, fault = if (mean(jumps < 2) > 0.1) {
    paste0(
      "The field's chains have not mixed: ", format_percent(mean(jumps < 2), 2), " of them hardly ",
      "moved, where the limit is 10 %. The intervals in service may be too narrow. Look at ",
      "autoplot(fit, type = \"field\")."
    )
  })
}
