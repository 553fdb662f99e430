#include <algorithm>
#include <atomic>
#include <cmath>
#include <fstream>
#include <initializer_list>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "bind.h"
#include "cyclelife/read/clock.h"
#include "cyclelife/read/counter.h"
#include "cyclelife/read/steps.h"
#include "cyclelife/read/text.h"

namespace bind = cyclelife::bind;
namespace reading = cyclelife::read;

namespace {

// The columns stay R's, so they must have their type already. NULL gives null.
const double* doubles(SEXP values, std::size_t rows) {
  if (Rf_isNull(values)) return nullptr;
  bind::require(TYPEOF(values) == REALSXP && static_cast<std::size_t>(Rf_xlength(values)) == rows);
  return REAL(values);
}

const int* integers(SEXP values, std::size_t rows) {
  if (Rf_isNull(values)) return nullptr;
  bind::require(TYPEOF(values) == INTSXP && static_cast<std::size_t>(Rf_xlength(values)) == rows);
  return INTEGER(values);
}

// The rows' amounts live outside R's heap, where they would cost a full garbage collection. They
// last only while one file is read.
struct Amounts {
  std::size_t rows;
  std::unique_ptr<double[]> values;
};

template <class Row>
Rcpp::List as_columns(const std::vector<Row>& rows,
                      std::initializer_list<std::pair<const char*, double Row::*>> fields) {
  Rcpp::List columns;
  for (const auto& [name, field] : fields) {
    Rcpp::NumericVector values(static_cast<R_xlen_t>(rows.size()));
    double* next = values.begin();
    for (const Row& row : rows) *next++ = row.*field;
    columns.push_back(values, name);
  }
  return columns;
}

// `log` has the `amounts` and the steps' `first` rows, from 0, and `counter` has the rest.
reading::Counter view_counter(const Rcpp::List& log, const Rcpp::List& counter) {
  const Rcpp::XPtr<Amounts> amounts(static_cast<SEXP>(log["amounts"]));
  const std::size_t rows = amounts->rows;
  const auto steps = static_cast<std::size_t>(Rf_xlength(log["first"]));
  reading::Counter view{doubles(counter["values"], rows),
                        amounts->values.get(),
                        doubles(counter["weights"], rows),
                        doubles(counter["passed"], steps),
                        {}};
  bind::require(view.values != nullptr && view.passed != nullptr);
  for (const double first : Rcpp::NumericVector(log["first"])) {
    const double least = view.starts.empty() ? 0 : static_cast<double>(view.starts.back()) + 1;
    bind::require(first >= least && first < static_cast<double>(rows));
    view.starts.push_back(static_cast<std::size_t>(first));
  }
  view.starts.push_back(rows);
  return view;
}

template <class Parse>
Rcpp::NumericVector parse_each(const Rcpp::CharacterVector& text, const Parse& parse) {
  Rcpp::NumericVector seconds(Rcpp::no_init(text.size()));
  for (R_xlen_t row = 0; row < text.size(); ++row) {
    SEXP value = STRING_ELT(text, row);
    const double found = parse({CHAR(value), static_cast<std::size_t>(LENGTH(value))});
    seconds[row] = std::isnan(found) ? NA_REAL : found;
  }
  return seconds;
}

// Gives the file to `take` a block at a time from the byte `from`, for as long as it returns true.
template <class Take>
void feed_file(const std::string& path, std::streamoff from, const Take& take) {
  std::ifstream file(path, std::ios::binary);
  file.seekg(from);
  std::vector<char> block(131072);
  while (file.read(block.data(), static_cast<std::streamsize>(block.size())).gcount() > 0 &&
         take(std::string_view(block.data(), static_cast<std::size_t>(file.gcount())))) {
  }
}

}  // namespace

// [[Rcpp::export(rng = false)]]
Rcpp::List cut_steps_cpp(const Rcpp::List& columns, double rest, double recovery,
                         const Rcpp::List& executor) {
  const auto rows = static_cast<std::size_t>(Rf_xlength(columns["time"]));
  const auto at = [&](const char* name) { return doubles(columns[name], rows); };
  const auto marks = [&](const char* name) {
    const bool is_whole = TYPEOF(columns[name]) == INTSXP;
    return is_whole ? reading::Marks{nullptr, integers(columns[name], rows)}
                    : reading::Marks{at(name), nullptr};
  };
  const reading::Log log{
      rows,           at("time"),    at("current"),  at("voltage"), at("temperature"),
      marks("cycle"), marks("step"), marks("label"), rest,          recovery};
  bind::require(log.time != nullptr && log.current != nullptr && log.voltage != nullptr);
  const Rcpp::XPtr<Amounts> amounts(new Amounts{rows, std::unique_ptr<double[]>(new double[rows])});
  using reading::Step;
  const Rcpp::List steps =
      as_columns<Step>(reading::cut_steps(log, amounts->values.get(), bind::executor(executor)),
                       {{"first", &Step::first},
                        {"direction", &Step::direction},
                        {"seconds", &Step::seconds},
                        {"flow_in", &Step::in},
                        {"flow_out", &Step::out},
                        {"work_in", &Step::work_in},
                        {"work_out", &Step::work_out},
                        {"lead", &Step::lead},
                        {"slack", &Step::slack},
                        {"edge", &Step::edge},
                        {"gap_s", &Step::gap_s},
                        {"gap_ah", &Step::gap_ah},
                        {"least_current", &Step::least_current},
                        {"first_v", &Step::first_v},
                        {"last_v", &Step::last_v},
                        {"least_v", &Step::least_v},
                        {"most_v", &Step::most_v},
                        {"sum_c", &Step::sum_c},
                        {"readings_c", &Step::readings_c},
                        {"least_c", &Step::least_c},
                        {"most_c", &Step::most_c}});
  return Rcpp::List::create(Rcpp::Named("steps") = steps, Rcpp::Named("amounts") = amounts);
}

// [[Rcpp::export(rng = false)]]
Rcpp::List survey_counter_cpp(const Rcpp::List& log, const Rcpp::List& counter,
                              const Rcpp::List& executor) {
  using reading::Movement;
  return as_columns<Movement>(
      reading::survey_counter(view_counter(log, counter), bind::executor(executor)),
      {{"moved", &Movement::moved}, {"passed", &Movement::passed}, {"smooth", &Movement::smooth}});
}

// Each of the `counters` also has its `gain`, `smooth` and `monotone`, and `log` has `absent`.
// [[Rcpp::export(rng = false)]]
Rcpp::List follow_counters_cpp(const Rcpp::List& log, const Rcpp::List& counters,
                               const Rcpp::List& executor) {
  std::vector<reading::Counter> views;
  std::vector<reading::Behaviour> behaviours;
  for (const Rcpp::List counter : counters) {
    views.push_back(view_counter(log, counter));
    const std::size_t steps = views.back().starts.size() - 1;
    behaviours.push_back({doubles(counter["gain"], steps), doubles(counter["smooth"], steps),
                          integers(log["absent"], steps), Rcpp::as<bool>(counter["monotone"])});
    bind::require(behaviours.back().gain != nullptr && behaviours.back().smooth != nullptr &&
                  behaviours.back().absent != nullptr);
  }
  using reading::Count;
  std::vector<std::vector<Count>> counts(views.size());
  cyclelife::parallel_for(views.size(), bind::executor(executor), [&](std::size_t k) {
    counts[k] = reading::follow_counter(views[k], behaviours[k]);
  });
  Rcpp::List found;
  for (const std::vector<Count>& count : counts)
    found.push_back(as_columns<Count>(count, {{"total", &Count::total},
                                              {"lead", &Count::lead},
                                              {"unlogged", &Count::unlogged},
                                              {"restarted", &Count::restarted},
                                              {"faults", &Count::faults}}));
  return found;
}

// [[Rcpp::export(rng = false)]]
Rcpp::List mend_clock_cpp(const Rcpp::NumericVector& time, SEXP step) {
  Rcpp::NumericVector mended = Rcpp::clone(time);
  const auto rows = static_cast<std::size_t>(time.size());
  const reading::ClockFaults faults =
      reading::mend_clock(mended.begin(), doubles(step, rows), rows);
  return Rcpp::List::create(Rcpp::Named("time") = mended, Rcpp::Named("restarts") = faults.restarts,
                            Rcpp::Named("slips") = faults.slips,
                            Rcpp::Named("setbacks") = faults.setbacks,
                            Rcpp::Named("first_setback") = faults.first_setback + 1);
}

// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector turning_points_cpp(const Rcpp::NumericVector& path, double reversal,
                                       double flat) {
  const std::vector<std::size_t> turns =
      reading::turning_points(path.begin(), static_cast<std::size_t>(path.size()), reversal, flat);
  Rcpp::NumericVector places(static_cast<R_xlen_t>(turns.size()));
  std::transform(turns.begin(), turns.end(), places.begin(),
                 [](std::size_t turn) { return static_cast<double>(turn + 1); });
  return places;
}

// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector parse_durations_cpp(const Rcpp::CharacterVector& text) {
  return parse_each(text, reading::parse_duration);
}

// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector parse_moments_cpp(const Rcpp::CharacterVector& text, bool day_first) {
  return parse_each(
      text, [day_first](std::string_view x) { return reading::parse_moment(x, day_first); });
}

// Whether the file of `bytes` has too `long` or too `wide` a line, or a `zero` byte.
// [[Rcpp::export(rng = false)]]
Rcpp::List scan_text_cpp(const std::string& path, double bytes, double most_bytes,
                         double most_fields, const Rcpp::List& executor) {
  constexpr std::size_t kShare = std::size_t{1} << 24;
  const auto size = [](double x) { return static_cast<std::size_t>(std::clamp(x, 1.0, 2e9)); };
  std::atomic<bool> is_long{false}, is_wide{false}, has_zero{false};
  const auto shares = static_cast<std::size_t>(bytes / kShare) + 1;
  cyclelife::parallel_for(shares, bind::executor(executor), [&](std::size_t share) {
    reading::TextScanner scanner(size(most_bytes), size(most_fields), kShare, share > 0);
    feed_file(path, static_cast<std::streamoff>(share * kShare), [&](std::string_view block) {
      return !is_long && !is_wide && !has_zero && scanner.take(block);
    });
    scanner.finish();
    if (scanner.has_long_line) is_long = true;
    if (scanner.has_wide_line) is_wide = true;
    if (scanner.has_zero) has_zero = true;
  });
  return Rcpp::List::create(Rcpp::Named("long") = is_long.load(),
                            Rcpp::Named("wide") = is_wide.load(),
                            Rcpp::Named("zero") = has_zero.load());
}

// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector read_durations_cpp(const std::string& path, int skip, char separator,
                                       int place) {
  bind::require(skip >= 0 && place >= 1);
  reading::DurationColumn column(static_cast<std::size_t>(skip), separator,
                                 static_cast<std::size_t>(place) - 1);
  feed_file(path, 0, [&](std::string_view block) {
    column.take(block);
    Rcpp::checkUserInterrupt();
    return true;
  });
  column.finish();
  return {column.seconds.begin(), column.seconds.end()};
}

// The rows at which a text differs from the one before. R keeps one copy of each string.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector run_starts_cpp(const Rcpp::CharacterVector& text) {
  std::vector<double> starts;
  const SEXP* strings = STRING_PTR_RO(text);
  for (R_xlen_t row = 0, rows = text.size(); row < rows; ++row)
    if (row == 0 || strings[row] != strings[row - 1])
      starts.push_back(static_cast<double>(row + 1));
  return {starts.begin(), starts.end()};
}

// Multiplies `values` in place, by the first of the `factors`, or by that of each row's label from
// 1. A copy of a large file's column costs a full garbage collection, so the caller must own it.
// [[Rcpp::export(rng = false)]]
void scale_in_place_cpp(SEXP values, const std::vector<double>& factors, SEXP labels) {
  const auto rows = static_cast<std::size_t>(Rf_xlength(values));
  bind::require(TYPEOF(values) == REALSXP);
  const int* label = integers(labels, rows);
  double* x = REAL(values);
  for (std::size_t row = 0; row < rows; ++row) {
    const int place = label != nullptr ? label[row] : 1;
    if (place >= 1 && static_cast<std::size_t>(place) <= factors.size())
      x[row] *= factors[static_cast<std::size_t>(place) - 1];
  }
}
