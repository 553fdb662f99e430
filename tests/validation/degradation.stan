// The model of vignette("degradation-model"), for the flexible curve at constant stress. A cell's
// parameters are its start, log life, shape at each knot, the break-in's amount and log time, and
// the error that it shares at each date.
functions {
  // The integral of the inverse exponent from the first knot to each.
  vector knot_ages(vector slopes, vector knots) {
    int n = rows(knots);
    vector[n - 1] means = (head(slopes, n - 1) + tail(slopes, n - 1)) / 2;
    return append_row(0, cumulative_sum(means .* (tail(knots, n - 1) - head(knots, n - 1))));
  }

  real age_at(real x, vector slopes, vector knots, vector ages) {
    int k = 1;
    while (k < rows(knots) && x > knots[k + 1]) k += 1;
    if (x < knots[1] || k == rows(knots)) return ages[k] + slopes[k] * (x - knots[k]);
    return ages[k] + slopes[k] * (x - knots[k])
           + (slopes[k + 1] - slopes[k]) / (knots[k + 1] - knots[k]) * square(x - knots[k]) / 2;
  }

  real wear_at(real age, vector slopes, vector knots, vector ages) {
    int k = 1;
    real bend = 0;
    while (k < rows(knots) && age > ages[k + 1]) k += 1;
    if (age > 0 && k < rows(knots)) bend = (slopes[k + 1] - slopes[k]) / (knots[k + 1] - knots[k]);
    return exp(knots[k]
               + 2 * (age - ages[k]) / (slopes[k] + sqrt(square(slopes[k]) + 2 * bend * (age - ages[k]))));
  }
}
data {
  int P; int L; int S; int O; int C; int N; int K; int F; int M;
  matrix[P, L] centres;
  matrix[P, S] directions;
  matrix[S, L] features;
  matrix[P, O] loadings;
  int shared_scale[S];
  int own_scale[O];
  int free[F];
  vector[M] medians;
  vector[M] spreads;
  vector[M] centring;  // 1 samples a scale's effects themselves, and 0 their standard normals
  matrix[S, S] absorbed;  // how the vague effects make up for the others; the Jacobian is 1
  vector[K] knots;
  real reference;
  real row_scatter;
  int level[C];
  int first[C + 1];
  vector[N] time;
  vector[N] width;
  vector[N] count;
  vector[N] value;
  matrix[N, P] dated;  // each observation's weights on the dates' errors
}
parameters {
  vector[F] deviates;
  vector[S] raw_shared;
  matrix[O, C] raw_own;
}
transformed parameters {
  vector[M] scales = medians;
  vector[M] raw_sd;
  vector[S] shared;
  matrix[O, C] own;
  scales[free] = medians[free] .* exp(spreads[free] .* deviates);
  raw_sd = rep_vector(1, M);
  raw_sd[free] = exp(centring[free] .* spreads[free] .* deviates);
  shared = scales[shared_scale] ./ raw_sd[shared_scale] .* raw_shared;
  shared = shared - absorbed * shared;
  own = diag_pre_multiply(scales[own_scale] ./ raw_sd[own_scale], raw_own);
}
model {
  matrix[P, L] typical = centres + directions * diag_pre_multiply(shared, features);
  matrix[P, C] cells = typical[, level] + loadings * own;
  deviates ~ std_normal();
  target += normal_lpdf(shared .* raw_sd[shared_scale] ./ scales[shared_scale]
                        | 0, raw_sd[shared_scale]);
  for (j in 1:O) raw_own[j] ~ normal(0, raw_sd[own_scale[j]]);
  for (c in 1:C) {
    vector[K] slopes = exp(cells[3:(K + 2), c]);
    vector[K] ages = knot_ages(slopes, knots);
    real shift = age_at(reference, slopes, knots, ages) - cells[2, c];
    real rate = exp(-cells[K + 4, c]);
    // A Kalman filter for the slow error, of unit variance, at the end of each observation.
    real state = 0;
    real unknown = 1;
    real squares = 0;
    real last_wear = 0;
    for (n in first[c]:(first[c + 1] - 1)) {
      real wear = time[n] > 0 ? wear_at(log(time[n]) + shift, slopes, knots, ages) : 0;
      real amplitude = sqrt(square(scales[2]) + square(scales[3] * wear));
      real since = n > first[c] ? time[n] - time[n - 1] : time[n];
      real decay = 1 / scales[4] + (since > 0 ? (wear - last_wear) / since / scales[5] : 0);
      real span = width[n] * decay;
      real through = exp(-span);
      real loading = width[n] > 0 ? -expm1(-span) / span : 1;
      real averaged = width[n] > 0 ? 2 * (1 - loading) / span : 1;
      real total;
      real with_end;
      real error;
      if (n > first[c]) {
        real into = exp(-(since - (width[n] + width[n - 1]) / 2) * decay);
        state *= into;
        unknown = 1 - square(into) * (1 - unknown);
      }
      total = square(amplitude) * (averaged - square(loading) * (1 - unknown))
              + square(scales[1]) + square(row_scatter) / count[n] + 1e-8;
      with_end = amplitude * loading * (1 - through * (1 - unknown));
      error = value[n] - cells[1, c] - wear + cells[K + 3, c] * expm1(-time[n] * rate)
              - dated[n] * cells[, c] - amplitude * loading * state;
      state = through * state + with_end / total * error;
      unknown = 1 - square(through) * (1 - unknown) - square(with_end) / total;
      last_wear = wear;
      squares += square(error) / total;
      target += -log(total) / 2;
    }
    target += -(15.0 + first[c + 1] - first[c]) / 2 * log1p(squares / 15);
  }
}
