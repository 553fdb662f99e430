#include <limits>
#include <vector>

#include "bind_eigen.h"
#include "cyclelife/filter/bank.h"
#include "cyclelife/filter/forecast.h"
#include "cyclelife/filter/published.h"

namespace bind = cyclelife::bind;
namespace filter = cyclelife::filter;

namespace {

constexpr R_xlen_t kSamplesBetweenChecks = 1 << 16;
constexpr double kMissing = std::numeric_limits<double>::quiet_NaN();
constexpr int kStateSize = filter::State::kSize;

double number(const Rcpp::List& list, const char* name) { return Rcpp::as<double>(list[name]); }

template <class Fixed>
Fixed fixed(const Rcpp::NumericVector& values) {
  bind::require(values.size() == Fixed::SizeAtCompileTime);
  return Eigen::Map<const Fixed>(values.begin());
}

Eigen::VectorXd numbers(const Rcpp::NumericVector& values) {
  return Eigen::Map<const Eigen::VectorXd>(values.begin(), values.size());
}

filter::State read_state(const Rcpp::NumericVector& values) {
  return filter::State::from(fixed<filter::State::Flat>(values));
}

// The list that R's core_cell() builds.
filter::Cell read_cell(const Rcpp::List& cell) {
  std::vector<filter::Cell::Table> tables;
  for (const Rcpp::NumericMatrix table : Rcpp::List(cell["tables"])) {
    bind::require(table.nrow() == filter::Cell::kMisfit + 1 && table.ncol() > 1);
    tables.emplace_back(bind::to_matrix(table));
  }
  const auto coldness = Rcpp::as<std::vector<double>>(cell["coldness"]);
  bind::require(!tables.empty() && coldness.size() == tables.size());
  return {tables,
          coldness,
          number(cell, "usual_coldness"),
          number(cell, "activation"),
          fixed<filter::Pairs>(cell["time_constants"]),
          number(cell, "capacity_as"),
          number(cell, "efficiency"),
          number(cell, "hysteresis_v"),
          number(cell, "hysteresis_rate")};
}

filter::Doubts read_doubts(const Rcpp::List& doubts) {
  const auto of = [&](const char* name) { return number(doubts, name); };
  return {of("misfit_v"),
          of("curve_v"),
          of("load_share"),
          of("load_time"),
          of("wander_share"),
          of("wander_charge"),
          of("noise_share"),
          of("memory"),
          of("resistance_per_charge"),
          of("earlier_load"),
          of("earlier_share"),
          of("least_charge"),
          of("lasting_charge"),
          of("most_repeated"),
          of("between_tables"),
          of("beyond_tests"),
          of("coldest"),
          of("warmest"),
          of("strange_resistance"),
          of("usual_resistance"),
          of("activation"),
          of("resistance"),
          of("capacity"),
          of("bias"),
          of("gap")};
}

// The list that R's core_series() builds. The voltage and the temperature may be empty.
class Series {
 public:
  explicit Series(const Rcpp::List& series)
      : time_(series["time"]),
        current_(series["current"]),
        voltage_(series["voltage"]),
        celsius_(series["celsius"]),
        size_(time_.size()),
        has_voltage_(voltage_.size() > 0),
        has_celsius_(celsius_.size() > 0) {
    bind::require(size_ > 0 && current_.size() == size_ &&
                  (!has_voltage_ || voltage_.size() == size_) &&
                  (!has_celsius_ || celsius_.size() == size_));
  }
  R_xlen_t size() const { return size_; }
  filter::Sample operator[](R_xlen_t row) const {
    return {time_[row], current_[row], has_voltage_ ? voltage_[row] : kMissing,
            has_celsius_ ? celsius_[row] : kMissing};
  }

 private:
  Rcpp::NumericVector time_, current_, voltage_, celsius_;
  R_xlen_t size_;
  bool has_voltage_, has_celsius_;
};

// Copies all the numbers that a filter carries to one vector, or back from it.
class Carrier {
 public:
  Carrier(std::vector<double>& values, bool saving) : values_(values), saving_(saving) {}

  template <class... Parts>
  void operator()(Parts&... parts) {
    (carry(parts), ...);
  }

  template <class Item>
  void count(std::vector<Item>& items) {
    auto size = static_cast<double>(items.size());
    carry(size);
    bind::require(saving_ || (size >= 1 && size <= static_cast<double>(values_.size())));
    items.resize(static_cast<std::size_t>(size));
  }

  bool finished() const { return next_ == values_.size(); }

 private:
  void carry(double& x) {
    if (saving_) values_.push_back(x);
    bind::require(next_ < values_.size());
    x = values_[next_++];
  }
  template <class Array>
  void carry(Array& x) {
    for (Eigen::Index k = 0; k < x.size(); ++k) carry(x.data()[k]);
  }

  std::vector<double>& values_;
  bool saving_;
  std::size_t next_ = 0;
};

// A column of results: the state, the model's voltage, its curve, and its misfit.
constexpr int kColumnSize = kStateSize + 3;
double* write_column(const filter::Cell& cell, const filter::State& x, const filter::Sample& sample,
                     double* next) {
  const filter::Cell::Column values = cell.at(x.charge, cell.warmth(sample.celsius));
  const filter::State::Flat flat = x.flat();
  next = std::copy_n(flat.data(), kStateSize, next);
  *next++ = cell.voltage(values, x, sample.current);
  *next++ = values[filter::Cell::kCurve];
  *next++ = values[filter::Cell::kMisfit];
  return next;
}

template <class Filter>
void resume(Filter& tracker, const Rcpp::NumericVector& saved) {
  auto values = Rcpp::as<std::vector<double>>(saved);
  Carrier reader(values, false);
  tracker.each_part(reader);
  bind::require(reader.finished());
}

// The `charge` and its `sd` at each sample, the rows that were `contradicted`, the last `belief`,
// and a column of `states` for each of the `kept` rows, which must rise.
template <class Filter>
Rcpp::List track(Filter& tracker, const filter::Cell& cell, const Series& series,
                 const Rcpp::IntegerVector& kept) {
  Rcpp::NumericVector charge(series.size());
  Rcpp::NumericVector sd(series.size());
  const std::vector<std::size_t> wanted = bind::to_indices(kept, series.size());
  Rcpp::NumericMatrix states(kColumnSize, static_cast<int>(wanted.size()));
  std::vector<double> contradicted;
  double* next = states.begin();
  std::size_t saved = 0;
  for (R_xlen_t row = 0; row < series.size(); ++row) {
    if (!tracker.take(series[row])) contradicted.push_back(static_cast<double>(row + 1));
    charge[row] = tracker.charge();
    sd[row] = tracker.charge_sd();
    if (saved < wanted.size() && static_cast<R_xlen_t>(wanted[saved]) == row) {
      next = write_column(cell, tracker.state(), series[row], next);
      ++saved;
    }
    if (row % kSamplesBetweenChecks == 0) Rcpp::checkUserInterrupt();
  }
  std::vector<double> belief;
  Carrier writer(belief, true);
  tracker.each_part(writer);
  using Rcpp::Named;
  return Rcpp::List::create(Named("charge") = charge, Named("sd") = sd, Named("states") = states,
                            Named("contradicted") = contradicted, Named("belief") = belief);
}

}  // namespace

// The model on the current alone: a column for each of the `kept` rows, which must rise.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix cell_run_cpp(const Rcpp::List& model, const Rcpp::NumericVector& start,
                                 const Rcpp::List& records, const Rcpp::IntegerVector& kept) {
  const filter::Cell cell = read_cell(model);
  const Series series(records);
  filter::State x = read_state(start);
  Rcpp::NumericMatrix out(kColumnSize, static_cast<int>(kept.size()));
  double* next = out.begin();
  R_xlen_t row = 0;
  for (const std::size_t wanted : bind::to_indices(kept, series.size())) {
    for (; row < static_cast<R_xlen_t>(wanted); ++row) {
      const filter::Sample now = series[row];
      filter::Cell::advance(cell.step(now.current, series[row + 1].time - now.time), x);
      if (row % kSamplesBetweenChecks == 0) Rcpp::checkUserInterrupt();
    }
    next = write_column(cell, x, series[row], next);
  }
  return out;
}

// `start` has a `belief` to go on from, or else a `guess`, its `sd`, and their `time` and
// `current`. The result also has the charge that has moved `by_voltage` and `by_count` where they
// disagreed.
// [[Rcpp::export(rng = false)]]
Rcpp::List cell_bank_cpp(const Rcpp::List& model, const Rcpp::List& doubt, bool cubature,
                         const Rcpp::List& start, const Rcpp::List& records,
                         const Rcpp::IntegerVector& kept) {
  const filter::Cell cell = read_cell(model);
  const filter::Doubts doubts = read_doubts(doubt);
  const Series series(records);
  filter::Bank bank(cell, doubts, cubature ? filter::Kind::kCubature : filter::Kind::kExtended);
  if (start.containsElementNamed("belief")) {
    resume(bank, start["belief"]);
  } else {
    bank.start(read_state(start["guess"]), number(start, "sd"),
               {number(start, "time"), number(start, "current"), kMissing, series[0].celsius});
  }
  Rcpp::List found = track(bank, cell, series, kept);
  found["by_voltage"] = bank.ledger().by_voltage;
  found["by_count"] = bank.ledger().by_count;
  return found;
}

// `start` has a `belief` to go on from, or else a `guess` and the `sd` of each part.
// [[Rcpp::export(rng = false)]]
Rcpp::List cell_published_cpp(const Rcpp::List& model, const Rcpp::List& noise, bool cubature,
                              const Rcpp::List& start, const Rcpp::List& records,
                              const Rcpp::IntegerVector& kept) {
  using filter::Published;
  const filter::Cell cell = read_cell(model);
  const Published::Noise levels{numbers(noise["drift"]), number(noise, "current_sd"),
                                number(noise, "voltage_sd")};
  const Eigen::Index size = levels.drift.size();
  bind::require(size % 2 == 0 && size >= 4 && size / 2 <= filter::kPairs + 2);
  const Series series(records);
  Published tracker(cell, levels,
                    cubature ? Published::Kind::kAdaptiveCubature : Published::Kind::kDualExtended);
  if (start.containsElementNamed("belief")) {
    resume(tracker, start["belief"]);
  } else {
    const Eigen::VectorXd sd = numbers(start["sd"]);
    bind::require(sd.size() == size);
    tracker.start(read_state(start["guess"]), sd, series[0]);
  }
  return track(tracker, cell, series, kept);
}

// Each value held until the next time, and passed through a lag of the first order.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector lagged_cpp(const Rcpp::NumericVector& time, const Rcpp::NumericVector& values,
                               double time_constant) {
  bind::require(values.size() == time.size());
  Rcpp::NumericVector out(time.size());
  for (R_xlen_t k = 1; k < time.size(); ++k) {
    const double kept = std::exp((time[k - 1] - time[k]) / time_constant);
    out[k] = values[k - 1] + kept * (out[k - 1] - values[k - 1]);
  }
  return out;
}

// Seconds to the cut-off from each column of `origins`: a state, a temperature and the stored heat.
// With `resample`, under the first `places` steps of the load; otherwise under the load itself,
// from that place on and round again.
// [[Rcpp::export(rng = false)]]
std::vector<double> cell_cutoff_cpp(const Rcpp::List& model, const Rcpp::List& thermal,
                                    const Rcpp::NumericMatrix& origins, const Rcpp::List& steps,
                                    const Rcpp::IntegerVector& places, bool resample, double cutoff,
                                    double seed, const Rcpp::List& executor) {
  const filter::Cell cell = read_cell(model);
  const filter::Body body{number(thermal, "heating"), number(thermal, "cooling_time")};
  const filter::Load load{Rcpp::as<std::vector<double>>(steps["mean"]),
                          Rcpp::as<std::vector<double>>(steps["peak"]), number(steps, "seconds")};
  const Eigen::MatrixXd starts = bind::to_matrix(origins);
  const std::vector<std::size_t> place = bind::to_indices(places, load.mean.size());
  bind::require(starts.rows() == kStateSize + 2 && starts.cols() == places.size() &&
                load.peak.size() == load.mean.size());
  std::vector<double> times(place.size());
  cyclelife::parallel_for(place.size(), bind::executor(executor), [&](std::size_t k) {
    const auto column = starts.col(static_cast<Eigen::Index>(k));
    const filter::Origin origin{filter::State::from(column.head<kStateSize>()), column[kStateSize],
                                column[kStateSize + 1]};
    cyclelife::RandomStream random(bind::seed(seed), k);
    std::size_t next = place[k];
    times[k] = resample
                   ? filter::resampled_time(cell, body, origin, load, place[k] + 1, cutoff, random)
                   : filter::time_to_cutoff(cell, body, origin, load, cutoff,
                                            [&]() { return next++ % load.mean.size(); });
  });
  return times;
}
