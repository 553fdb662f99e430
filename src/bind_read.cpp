#include <algorithm>
#include <cstring>
#include <fstream>
#include <string>
#include <vector>

#include "bind.h"
#include "cyclelife/read/cycles.h"

namespace bind = cyclelife::bind;
namespace reading = cyclelife::read;

namespace {

// The columns stay R's, so they must be doubles already.
const double* column(const Rcpp::List& table, const char* name, std::size_t rows) {
  if (!table.containsElementNamed(name)) return nullptr;
  const Rcpp::RObject values = table[name];
  bind::require(TYPEOF(values) == REALSXP && static_cast<std::size_t>(Rf_xlength(values)) == rows);
  return REAL(values);
}

reading::Records view(const Rcpp::List& table) {
  const auto rows = static_cast<std::size_t>(Rf_xlength(table["current_a"]));
  const auto at = [&](const char* name) { return column(table, name, rows); };
  bind::require(at("voltage_v") != nullptr);
  return {rows,
          at("time_s"),
          at("current_a"),
          at("voltage_v"),
          at("temperature_c"),
          at("step_index"),
          {at("charge_capacity_ah"), at("discharge_capacity_ah"), at("capacity_ah"), at("net_ah")},
          {at("charge_energy_wh"), at("discharge_energy_wh"), at("energy_wh"), nullptr}};
}

}  // namespace

// A column for each run of one cycle number.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix summarise_cycles_cpp(const Rcpp::List& table) {
  const reading::Records records = view(table);
  const double* cycle = column(table, "cycle", records.rows);
  bind::require(cycle != nullptr);
  const std::vector<reading::Summary> found = reading::summarise(records, cycle);
  Rcpp::NumericMatrix out(reading::kFields, static_cast<int>(found.size()));
  double* next = out.begin();
  for (const reading::Summary& summary : found)
    next = std::copy(summary.begin(), summary.end(), next);
  return out;
}

// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector number_discharges_cpp(const Rcpp::List& table) {
  const reading::Records records = view(table);
  Rcpp::NumericVector cycle(static_cast<R_xlen_t>(records.rows));
  reading::number_discharges(records, cycle.begin());
  return cycle;
}

// Whether the file has a line of more than `most` bytes, a zero byte, and a line end at its end.
// [[Rcpp::export(rng = false)]]
Rcpp::LogicalVector scan_text_cpp(const std::string& path, double most, int line_end) {
  std::ifstream file(path, std::ios::binary);
  // No line inside one block can be too long, so only those that span blocks are measured.
  std::vector<char> block(static_cast<std::size_t>(std::clamp(most, 1.0, 262144.0)));
  double open_line = 0;
  bool has_zero = false;
  bool too_long = false;
  char last = '\n';
  while (!has_zero && !too_long &&
         file.read(block.data(), static_cast<std::streamsize>(block.size())).gcount() > 0) {
    const auto end = block.begin() + file.gcount();
    has_zero = std::memchr(block.data(), 0, static_cast<std::size_t>(file.gcount())) != nullptr;
    const auto first = std::find(block.begin(), end, line_end);
    open_line += static_cast<double>(first - block.begin());
    too_long = open_line > most;
    const auto backwards = std::make_reverse_iterator(end);
    if (first != end)
      open_line = static_cast<double>(std::find(backwards, block.rend(), line_end) - backwards);
    last = *backwards;
    Rcpp::checkUserInterrupt();
  }
  return {too_long, has_zero, last == '\n' || last == '\r'};
}
