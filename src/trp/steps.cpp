#include "cyclelife/trp/steps.h"

#include <array>
#include <cmath>
#include <cstddef>

namespace cyclelife::trp {
namespace {

double duration(const Path& path) {
  double sum = 0;
  for (const Gap& gap : path) sum += gap.length;
  return sum;
}

}  // namespace

std::vector<Steps> unit_steps(const std::vector<bool>& continues, std::size_t rows) {
  std::vector<Steps> units;
  for (std::size_t row = 0; row < rows; ++row) {
    if (row == 0 || continues.empty() || !continues[row]) units.push_back({row, row});
    ++units.back().end;
  }
  return units;
}

double step_wear(const Process& process, const Path& path) { return process.b * duration(path); }

std::vector<Process> worn_processes(const Model& model, const Paths& paths,
                                    const Eigen::VectorXd& parameters) {
  std::vector<Process> processes;
  processes.reserve(paths.size());
  for (const Steps steps : unit_steps(model.continues, paths.size())) {
    double wear = 0;
    for (std::size_t row = steps.first; row < steps.end; ++row) {
      if (row > steps.first) wear += step_wear(processes.back(), paths[row - 1]);
      processes.push_back(model.process(parameters, row));
      processes.back().a *= std::exp(wear);
    }
  }
  return processes;
}

// Given the paths, the wear is linear in the parameters of b, and it adds to log a.
void add_steps(const Model& model, const Paths& paths, const Eigen::VectorXd& parameters,
               Steps steps, double shift, Derivatives& out) {
  const Eigen::Index size = out.gradient.size();
  double wear = 0;
  Eigen::VectorXd wear_slopes = Eigen::VectorXd::Zero(size);
  for (std::size_t row = steps.first; row < steps.end; ++row) {
    if (!model.process(parameters, row).valid()) {
      out.value = -kInfinity;
      return;
    }
    const std::array<Jet<3>, 3> own = model.log_process(parameters, row);
    const Jet<3> term =
        unit_log_likelihood(model.family, Link::kLog,
                            {own[0].value + wear + shift, own[1].value, own[2].value}, paths[row]);
    model.accumulate(row, compose(term, own), out);
    Jet<3> by_wear;
    by_wear.first = term.second[0];
    const Eigen::VectorXd mixed = model.in_parameters(row, compose(by_wear, own).first, size);
    out.gradient += term.first[0] * wear_slopes;
    out.hessian.noalias() += (mixed + term.second[0][0] * wear_slopes) * wear_slopes.transpose();
    out.hessian.noalias() += wear_slopes * mixed.transpose();
    const double time = duration(paths[row]);
    wear += own[1].value * time;
    wear_slopes += model.in_parameters(row, {0, time, 0}, size);
  }
}

bool redraw_steps(const std::vector<Process>& processes, Steps steps, double factor, Paths& paths,
                  RandomStream& random) {
  for (std::size_t row = steps.first; row < steps.end; ++row) {
    if (row > steps.first) factor *= std::exp(step_wear(processes[row - 1], paths[row - 1]));
    Process worn = processes[row];
    worn.a *= factor;
    if (!worn.valid() || !redraw(worn, paths[row], random)) return false;
  }
  return true;
}

}  // namespace cyclelife::trp
