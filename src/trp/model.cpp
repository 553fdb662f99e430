#include "cyclelife/trp/model.h"

#include <algorithm>
#include <cmath>
#include <map>
#include <utility>

#include "cyclelife/trp/normal.h"
#include "cyclelife/trp/steps.h"

namespace cyclelife::trp {
namespace {

using UnitJet = Jet<3>;
using Predictors = std::array<double, 3>;

Predictors linear_predictors(const Model& model, const Eigen::VectorXd& parameters,
                             Eigen::Index unit) {
  Predictors predictors{};
  Eigen::Index next = 0;
  for (std::size_t block = 0; block < 3; ++block) {
    for (Eigen::Index column = 0; column < model.design[block].cols(); ++column) {
      predictors[block] += model.design[block](unit, column) * parameters[next++];
    }
  }
  return predictors;
}

// a, b and the spread, as functions of the predictors.
std::array<UnitJet, 3> apply_link(Link link, const Predictors& predictors) {
  const UnitJet a = UnitJet::variable(predictors[0], 0);
  const UnitJet b = UnitJet::variable(predictors[1], 1);
  const UnitJet c = UnitJet::variable(predictors[2], 2);
  if (link == Link::kIdentity) return {a, b, c};
  if (link == Link::kLog) return {exp(a), b, exp(c)};
  const UnitJet spread = exp(-c);
  return {a * spread, b, spread};
}

// With derivatives in a, b and the spread. A gap adds log f(a G) + log a + log shape, where G is
// the integral of the trend's shape over the gap; a censored gap adds log S(a G) alone.
template <class Trend, class Renewal>
UnitJet path_log_likelihood(const Trend& trend, const Renewal& renewal, const Path& path) {
  const double a = trend.a;
  UnitJet sum;
  const auto add_renewal = [&sum, a](const GapJet& f, const Sensitivity& g) {
    sum.value += f.value;
    sum.first[0] += f.first[0] * g.value;
    sum.first[1] += f.first[0] * a * g.first;
    sum.first[2] += f.first[1];
    sum.second[0][0] += f.second[0][0] * g.value * g.value;
    sum.second[0][1] += (f.second[0][0] * a * g.value + f.first[0]) * g.first;
    sum.second[0][2] += f.second[0][1] * g.value;
    sum.second[1][1] += a * (f.second[0][0] * a * g.first * g.first + f.first[0] * g.second);
    sum.second[1][2] += f.second[0][1] * a * g.first;
    sum.second[2][2] += f.second[1][1];
  };
  double time = 0;
  double events = 0;
  for (const Gap& gap : path) {
    if (gap.status == GapStatus::kObserved) {
      const Sensitivity integral = trend.shape_integral(time, gap.length);
      const Sensitivity log_shape = trend.log_shape(time + gap.length);
      add_renewal(renewal.log_density(a * integral.value), integral);
      sum.value += log_shape.value;
      sum.first[1] += log_shape.first;
      sum.second[1][1] += log_shape.second;
      events += 1;
    }
    time += gap.length;
  }
  if (!path.empty() && path.back().status == GapStatus::kCensored && path.back().length > 0) {
    const double length = path.back().length;
    const Sensitivity integral = trend.shape_integral(time - length, length);
    add_renewal(renewal.log_survival(a * integral.value), integral);
  }
  sum.value += events * std::log(a);
  sum.first[0] += events / a;
  sum.second[0][0] -= events / (a * a);
  sum.second[1][0] = sum.second[0][1];
  sum.second[2][0] = sum.second[0][2];
  sum.second[2][1] = sum.second[1][2];
  return sum;
}

bool ends_censored(const Path& path) {
  return !path.empty() && path.back().status == GapStatus::kCensored;
}

UnitJet path_log_likelihood(const LogLinearTrend& trend, const NormalRenewal& renewal,
                            const Path& path) {
  if (trend.b < 0 || ends_censored(path))
    return path_log_likelihood<LogLinearTrend, NormalRenewal>(trend, renewal, path);
  NormalSums sums{trend};
  sums.add(path);
  return sums.log_likelihood(trend, renewal.sigma());
}

// The published model's, in which the bootstrap spends its time. The `sums` serve while they reach.
UnitJet pool_log_likelihood(const Process& process, const Paths& paths, const Pool& pool,
                            NormalSums& sums) {
  const LogLinearTrend trend{process.a, process.b};
  if (!sums.reaches(trend.b)) {
    if (trend.b < 0) {
      const NormalRenewal renewal(process.spread);
      UnitJet sum;
      for (const std::size_t unit : pool)
        sum = sum + path_log_likelihood(trend, renewal, paths[unit]);
      return sum;
    }
    sums = {trend};
    for (const std::size_t unit : pool) sums.add(paths[unit]);
  }
  return sums.log_likelihood(trend, process.spread);
}

// `natural` gives a process's term, with derivatives in a, b and the spread.
template <class Natural>
UnitJet through_link(const Family& family, Link link, const Predictors& predictors,
                     const Natural& natural) {
  const auto checked = [&](double a, double b, double spread) {
    const Process process{family, a, b, spread};
    return process.valid() ? natural(process) : UnitJet::constant(-kInfinity);
  };
  if (link == Link::kIdentity) return checked(predictors[0], predictors[1], predictors[2]);
  const std::array<UnitJet, 3> linked = apply_link(link, predictors);
  return compose(checked(linked[0].value, linked[1].value, linked[2].value), linked);
}

template <class Renewal>
void draw_renewals(const Renewal& renewal, Path& path, RandomStream& random) {
  for (Gap& gap : path) gap.length = renewal.draw(random);
}

// The same values as from draw(), but in blocks.
void draw_renewals(const NormalRenewal& renewal, Path& path, RandomStream& random) {
  std::array<double, RandomStream::kNormalBlock> normals;  // NOLINT: each block fills it
  for (std::size_t next = 0; next < path.size();) {
    const std::size_t count = std::min(normals.size(), path.size() - next);
    random.normals(normals.data(), count);
    for (std::size_t k = 0; k < count; ++k) {
      path[next].length = 1 + renewal.sigma() * normals[k];
      next += static_cast<std::size_t>(path[next].length > 0);
    }
  }
}

// Turns the path's renewals into its gaps.
bool invert_renewals(const PowerTrend& trend, Path& path) {
  double amount = 0, time = 0;
  for (Gap& gap : path) {
    const double arrival = trend.invert(amount += gap.length);
    gap.length = arrival - std::exchange(time, arrival);
  }
  return std::isfinite(time);
}

}  // namespace

UnitJet unit_log_likelihood(const Family& family, Link link, const Predictors& predictors,
                            const Path& path) {
  return through_link(family, link, predictors, [&path](const Process& process) {
    return process.visit([&path](const auto& trend, const auto& renewal) {
      return path_log_likelihood(trend, renewal, path);
    });
  });
}

void Model::accumulate(std::size_t unit, const UnitJet& term, Derivatives& out) const {
  const auto row = static_cast<Eigen::Index>(unit);
  out.value += term.value;
  Eigen::Index i = 0;
  for (std::size_t first = 0; first < 3; ++first) {
    for (Eigen::Index k = 0; k < design[first].cols(); ++k, ++i) {
      const double weight = design[first](row, k);
      out.gradient[i] += weight * term.first[first];
      double* entry = &out.hessian(0, i);
      for (std::size_t second = 0; second < 3; ++second) {
        const double factor = weight * term.second[first][second];
        for (Eigen::Index l = 0; l < design[second].cols(); ++l) {
          *entry++ += factor * design[second](row, l);
        }
      }
    }
  }
}

Eigen::VectorXd Model::in_parameters(std::size_t unit, const std::array<double, 3>& slopes,
                                     Eigen::Index size) const {
  Eigen::VectorXd out = Eigen::VectorXd::Zero(size);
  Eigen::Index next = 0;
  for (std::size_t block = 0; block < 3; ++block) {
    for (Eigen::Index column = 0; column < design[block].cols(); ++column)
      out[next++] = slopes[block] * design[block](static_cast<Eigen::Index>(unit), column);
  }
  return out;
}

Process Model::process(const Eigen::VectorXd& parameters, std::size_t unit) const {
  const std::array<UnitJet, 3> linked =
      apply_link(link, linear_predictors(*this, parameters, static_cast<Eigen::Index>(unit)));
  return {family, linked[0].value, linked[1].value, linked[2].value};
}

std::array<UnitJet, 3> Model::log_process(const Eigen::VectorXd& parameters,
                                          std::size_t unit) const {
  const std::array<UnitJet, 3> linked =
      apply_link(link, linear_predictors(*this, parameters, static_cast<Eigen::Index>(unit)));
  return {log(linked[0]), linked[1], log(linked[2])};
}

void Model::log_likelihood(const Paths& paths, const Eigen::VectorXd& parameters,
                           Derivatives& out) const {
  out.clear(parameters.size());
  for (const Steps steps : unit_steps(continues, paths.size())) {
    const std::size_t unit = steps.first;
    if (steps.end > unit + 1) {
      add_steps(*this, paths, parameters, steps, 0, out);
    } else {
      const Predictors predictors =
          linear_predictors(*this, parameters, static_cast<Eigen::Index>(unit));
      accumulate(unit, unit_log_likelihood(family, link, predictors, paths[unit]), out);
    }
    if (!std::isfinite(out.value)) return;
  }
}

Maximum Model::fit(const Paths& paths, const Eigen::VectorXd& start, double tolerance) const {
  const Objective objective = [&](const Eigen::VectorXd& parameters, Derivatives& out) {
    log_likelihood(paths, parameters, out);
  };
  return maximise(objective, start, tolerance);
}

std::vector<Pool> Model::pools(const Paths& paths) const {
  if (family.trend != TrendKind::kLogLinear || family.renewal != RenewalKind::kNormal ||
      !continues.empty() || std::any_of(paths.begin(), paths.end(), ends_censored)) {
    return {};
  }
  std::map<std::vector<double>, std::size_t> numbers;
  std::vector<Pool> found;
  for (std::size_t unit = 0; unit < paths.size(); ++unit) {
    std::vector<double> rows;
    for (const Eigen::MatrixXd& block : design) {
      for (Eigen::Index k = 0; k < block.cols(); ++k)
        rows.push_back(block(static_cast<Eigen::Index>(unit), k));
    }
    const std::size_t number = numbers.emplace(rows, found.size()).first->second;
    found.resize(numbers.size());
    found[number].push_back(unit);
  }
  return found;
}

Maximum Model::refit(const Paths& paths, const std::vector<Pool>& pools,
                     const Eigen::VectorXd& start, double tolerance) const {
  if (pools.empty()) return fit(paths, start, tolerance);
  std::vector<NormalSums> sums(pools.size());
  const Objective objective = [&](const Eigen::VectorXd& parameters, Derivatives& out) {
    out.clear(parameters.size());
    for (std::size_t k = 0; k < pools.size() && std::isfinite(out.value); ++k) {
      const std::size_t unit = pools[k].front();
      const auto natural = [&](const Process& process) {
        return pool_log_likelihood(process, paths, pools[k], sums[k]);
      };
      const Predictors predictors =
          linear_predictors(*this, parameters, static_cast<Eigen::Index>(unit));
      accumulate(unit, through_link(family, link, predictors, natural), out);
    }
  };
  return maximise(objective, start, tolerance);
}

std::vector<double> transformed_gaps(const Process& process, const Path& path) {
  return process.visit([&path](const auto& trend, const auto&) {
    std::vector<double> gaps;
    double time = 0;
    for (const Gap& gap : path) {
      if (gap.status == GapStatus::kObserved) {
        gaps.push_back(trend.a * trend.shape_integral(time, gap.length).value);
      }
      time += gap.length;
    }
    return gaps;
  });
}

bool redraw(const Process& process, Path& path, RandomStream& random) {
  return process.visit([&](const auto& trend, const auto& renewal) {
    // Two passes, so that the generator's branches do not stall the inversions.
    draw_renewals(renewal, path, random);
    return invert_renewals(trend, path);
  });
}

}  // namespace cyclelife::trp
