#include <vector>

#include "bind_eigen.h"
#include "cyclelife/filter/forecast.h"
#include "cyclelife/filter/kalman.h"

namespace bind = cyclelife::bind;
namespace filter = cyclelife::filter;

namespace {

constexpr R_xlen_t kSamplesBetweenChecks = 1 << 16;

double number(const Rcpp::List& list, const char* name) { return Rcpp::as<double>(list[name]); }

template <class Fixed>
Fixed fixed(const Rcpp::NumericVector& values) {
  bind::require(values.size() == Fixed::SizeAtCompileTime);
  return Eigen::Map<const Fixed>(values.begin());
}

template <class Fixed>
Rcpp::NumericVector flat(const Fixed& x) {
  return {x.data(), x.data() + x.size()};
}

// The list that R's core_cell() builds.
filter::Cell read_cell(const Rcpp::List& cell) {
  const Rcpp::NumericMatrix table = cell["table"];
  bind::require(table.nrow() == filter::Cell::kMisfit + 1 && table.ncol() > 1);
  return {bind::to_matrix(table),       fixed<filter::Pairs>(cell["time_constants"]),
          number(cell, "capacity_as"),  number(cell, "efficiency"),
          number(cell, "hysteresis_v"), number(cell, "hysteresis_rate"),
          number(cell, "offset_time")};
}

filter::Belief read_belief(const Rcpp::List& belief) {
  return {fixed<filter::Vector>(belief["mean"]),
          fixed<filter::Covariance>(belief["covariance"]),
          fixed<decltype(filter::Belief::sensitivity)>(belief["sensitivity"]),
          number(belief, "time"),
          number(belief, "current"),
          number(belief, "noise_factor"),
          number(belief, "noise_weight"),
          number(belief, "forgetting"),
          number(belief, "fresh") > 0};
}

Rcpp::List write_belief(const filter::Belief& b) {
  using Rcpp::Named;
  return Rcpp::List::create(Named("mean") = flat(b.mean), Named("covariance") = flat(b.covariance),
                            Named("sensitivity") = flat(b.sensitivity), Named("time") = b.time,
                            Named("current") = b.current, Named("noise_factor") = b.noise_factor,
                            Named("noise_weight") = b.noise_weight,
                            Named("forgetting") = b.forgetting, Named("fresh") = b.fresh);
}

}  // namespace

// For each of the `kept` rows, which must rise, a column: the state, and then the voltage.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix cell_run_cpp(const Rcpp::List& model, const Rcpp::NumericVector& start,
                                 const Rcpp::NumericVector& time,
                                 const Rcpp::NumericVector& current,
                                 const Rcpp::IntegerVector& kept) {
  const filter::Cell cell = read_cell(model);
  bind::require(current.size() == time.size());
  auto x = fixed<filter::Vector>(start);
  Rcpp::NumericMatrix out(filter::kStates + 1, static_cast<int>(kept.size()));
  double* next = out.begin();
  R_xlen_t row = 0;
  for (const std::size_t wanted : bind::to_indices(kept, time.size())) {
    for (; row < static_cast<R_xlen_t>(wanted); ++row) {
      filter::Cell::advance(cell.step(current[row], time[row + 1] - time[row]), x);
      if (row % kSamplesBetweenChecks == 0) Rcpp::checkUserInterrupt();
    }
    next = std::copy_n(x.data(), filter::kStates, next);
    *next++ = cell.voltage(x, current[row]);
  }
  return out;
}

// The `charge` and its `sd` at each sample, the last `belief`, and a column of `states` for each of
// the `kept` rows, which must rise: the mean, and then the voltage that was expected.
// [[Rcpp::export(rng = false)]]
Rcpp::List cell_filter_cpp(const Rcpp::List& model, const Rcpp::List& noise,
                           const Rcpp::List& belief, bool dual, const Rcpp::NumericVector& time,
                           const Rcpp::NumericVector& current, const Rcpp::NumericVector& voltage,
                           const Rcpp::IntegerVector& kept) {
  const filter::Cell cell = read_cell(model);
  const filter::Noise levels{fixed<filter::Vector>(noise["drift"]), number(noise, "floor"),
                             number(noise, "per_amp"), number(noise, "memory"),
                             number(noise, "gap")};
  const R_xlen_t count = time.size();
  bind::require(current.size() == count && voltage.size() == count);
  filter::Filter tracker(cell, levels, dual ? filter::Kind::kDual : filter::Kind::kCubature,
                         read_belief(belief));
  Rcpp::NumericVector charge(count);
  Rcpp::NumericVector sd(count);
  const std::vector<std::size_t> wanted = bind::to_indices(kept, count);
  Rcpp::NumericMatrix states(filter::kSize + 1, static_cast<int>(wanted.size()));
  double* next = states.begin();
  std::size_t saved = 0;
  for (R_xlen_t row = 0; row < count; ++row) {
    const double expected = tracker.take(time[row], current[row], voltage[row]);
    charge[row] = tracker.belief().mean[filter::kCharge];
    sd[row] = tracker.charge_sd();
    if (saved < wanted.size() && static_cast<R_xlen_t>(wanted[saved]) == row) {
      next = std::copy_n(tracker.belief().mean.data(), filter::kSize, next);
      *next++ = expected;
      ++saved;
    }
    if (row % kSamplesBetweenChecks == 0) Rcpp::checkUserInterrupt();
  }
  return Rcpp::List::create(Rcpp::Named("charge") = charge, Rcpp::Named("sd") = sd,
                            Rcpp::Named("states") = states,
                            Rcpp::Named("belief") = write_belief(tracker.belief()));
}

// Seconds to the cut-off from each column of `states`. With `resample`, under the first `places`
// steps of the load; otherwise under the load itself, from that place on and round again.
// [[Rcpp::export(rng = false)]]
std::vector<double> cell_cutoff_cpp(const Rcpp::List& model, const Rcpp::NumericMatrix& states,
                                    const Rcpp::List& steps, const Rcpp::IntegerVector& places,
                                    bool resample, double cutoff, double seed,
                                    const Rcpp::List& executor) {
  const filter::Cell cell = read_cell(model);
  const filter::Load load{Rcpp::as<std::vector<double>>(steps["mean"]),
                          Rcpp::as<std::vector<double>>(steps["peak"]), number(steps, "seconds")};
  const Eigen::MatrixXd starts = bind::to_matrix(states);
  const std::vector<std::size_t> place = bind::to_indices(places, load.mean.size());
  bind::require(starts.rows() >= filter::kSize && starts.cols() == places.size() &&
                load.peak.size() == load.mean.size());
  std::vector<double> times(place.size());
  cyclelife::parallel_for(place.size(), bind::executor(executor), [&](std::size_t k) {
    const filter::Vector x = starts.col(static_cast<Eigen::Index>(k)).head<filter::kSize>();
    cyclelife::RandomStream random(bind::seed(seed), k);
    std::size_t next = place[k];
    times[k] = resample ? filter::resampled_time(cell, x, load, place[k] + 1, cutoff, random)
                        : filter::time_to_cutoff(cell, x, load, cutoff,
                                                 [&]() { return next++ % load.mean.size(); });
  });
  return times;
}
