#include "cyclelife/trp/frailty.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "cyclelife/trp/steps.h"

namespace cyclelife::trp {
namespace {

// The worn process and the path of each of a unit's steps.
class FrailUnit {
 public:
  FrailUnit(const Process& process, const Path& path) : processes_(&process), paths_(&path) {}
  FrailUnit(const std::vector<Process>& processes, const Paths& paths, Steps steps)
      : processes_(&processes[steps.first]),
        paths_(&paths[steps.first]),
        count_(steps.end - steps.first) {}

  // At the log frailty `shift`, with derivatives in log a, b and the log spread of all steps.
  Jet<3> log_likelihood(double shift) const {
    Jet<3> sum;
    for (std::size_t k = 0; k < count_; ++k) {
      const Process& step = processes_[k];
      sum = sum + unit_log_likelihood(step.family, Link::kLog,
                                      {std::log(step.a) + shift, step.b, std::log(step.spread)},
                                      paths_[k]);
    }
    return sum;
  }

 private:
  const Process* processes_;
  const Path* paths_;
  std::size_t count_ = 1;
};

// The density of the log frailty, with derivatives in the log variance. Cells have shapes in the
// millions, at which the textbook form cancels; this one does not.
class FrailtyDensity {
 public:
  explicit FrailtyDensity(double variance)
      : shape_(exp(-Jet<1>::variable(std::log(variance), 0))), peak_(log_peak(shape_)) {}

  Jet<1> operator()(double shift) const { return peak_ - shape_ * (std::expm1(shift) - shift); }

 private:
  static Jet<1> log_peak(const Jet<1>& shape) {
    constexpr double kStirlingFrom = 100;
    if (shape.value < kStirlingFrom) return shape * (log(shape) - 1) - log_gamma(shape);
    const Jet<1> inverse = 1 / shape;
    return 0.5 * log(shape) - kLogRootTwoPi -
           inverse * (1.0 / 12 - inverse * inverse * (1.0 / 360));
  }

  Jet<1> shape_, peak_;
};

constexpr double kNegligibleWeight = 1e-16;

struct Node {
  double shift, weight;
  Jet<3> likelihood;
  Jet<1> density;
};

struct Quadrature {
  std::vector<Node> nodes;  // with weights that sum to 1
  double log_integral = -kInfinity;
};

// A unit's likelihood times the density of its log frailty.
class Integrand {
 public:
  Integrand(const FrailUnit& unit, double variance) : unit_(unit), density_(variance) {
    constexpr double kOvershoot = 1;
    double curvature = 1;
    double best = -kInfinity;
    double move = 0;
    for (int step = 0; step < 200; ++step) {
      const Jet<3> at = unit.log_likelihood(mode_);
      const double value = at.value + density_(mode_).value;
      // A narrow Weibull is so steep on one side that Newton's way back would take too long.
      if (std::isfinite(best) && !(value > best - kOvershoot)) {
        mode_ -= move /= 2;
        continue;
      }
      best = value;
      const double slope = at.first[0] - std::expm1(mode_) / variance;
      curvature = std::max(-at.second[0][0], 0.0) + std::exp(mode_) / variance;
      move = std::isfinite(at.value) ? std::clamp(slope / curvature, -1.0, 1.0) : -1;
      mode_ += move;
      if (move * move * curvature < 1e-8) break;
    }
    scale_ = 1 / std::sqrt(curvature);
  }

  // The trapezoid rule about the mode. The nodes spread as sinh, for the long left tail of a system
  // with few failures.
  Quadrature by_trapezoids() const {
    constexpr int kHalf = 32;
    constexpr double kStep = 0.14;
    Quadrature out;
    for (int k = -kHalf; k <= kHalf; ++k)
      add(std::sinh(k * kStep), kStep * std::cosh(k * kStep), out);
    return normalised(std::move(out));
  }

  // Five Gauss-Hermite nodes if they show the integrand to be all but normal, as a cell's is.
  Quadrature by_fewest_nodes() const {
    constexpr std::array<double, 5> kNodes{-2.8569700138728056, -1.3556261799742659, 0,
                                           1.3556261799742659, 2.8569700138728056};
    constexpr std::array<double, 5> kWeights{0.011257411327720689, 0.22207592200561264, 8.0 / 15,
                                             0.22207592200561264, 0.011257411327720689};
    constexpr double kLargestDeparture = 0.05;
    Quadrature out;
    for (std::size_t k = 0; k < kNodes.size(); ++k)
      add(kNodes[k], kWeights[k] * std::exp(kLogRootTwoPi + kNodes[k] * kNodes[k] / 2), out);
    out = normalised(std::move(out));
    bool normal = out.nodes.size() == kNodes.size();
    for (std::size_t k = 0; normal && k < kNodes.size(); ++k)
      normal = std::abs(out.nodes[k].weight / kWeights[k] - 1) < kLargestDeparture;
    return normal ? out : by_trapezoids();
  }

 private:
  // A node at `distance` scales from the mode. Its weight is a logarithm until it is normalised.
  void add(double distance, double width, Quadrature& out) const {
    const double shift = mode_ + scale_ * distance;
    Node node{shift, 0, unit_.log_likelihood(shift), density_(shift)};
    node.weight = node.likelihood.value + node.density.value + std::log(scale_ * width);
    if (!std::isfinite(node.weight)) return;
    out.log_integral = std::max(out.log_integral, node.weight);
    out.nodes.push_back(node);
  }

  static Quadrature normalised(Quadrature out) {
    double total = 0;
    for (Node& node : out.nodes) total += node.weight = std::exp(node.weight - out.log_integral);
    for (Node& node : out.nodes) node.weight /= total;
    out.log_integral += std::log(total);
    return out;
  }

  FrailUnit unit_;
  FrailtyDensity density_;
  double mode_ = 0, scale_ = 1;
};

// The log integral, with derivatives in log a, b, the log spread and the log variance. They are the
// weighted means of the nodes', and the second ones gain the weighted covariance of the first.
Jet<4> log_mixture(const Quadrature& found) {
  const auto slope = [](const Node& node, std::size_t k) {
    return k < 3 ? node.likelihood.first[k] : node.density.first[0];
  };
  Jet<4> out = Jet<4>::constant(found.log_integral);
  for (const Node& node : found.nodes) {
    if (node.weight < kNegligibleWeight) continue;
    for (std::size_t i = 0; i < 4; ++i) out.first[i] += node.weight * slope(node, i);
  }
  for (const Node& node : found.nodes) {
    if (node.weight < kNegligibleWeight) continue;
    out.second[3][3] += node.weight * node.density.second[0][0];
    for (std::size_t i = 0; i < 4; ++i) {
      for (std::size_t j = 0; j < 4; ++j) {
        const double own = i < 3 && j < 3 ? node.likelihood.second[i][j] : 0;
        const double shared = (slope(node, i) - out.first[i]) * (slope(node, j) - out.first[j]);
        out.second[i][j] += node.weight * (own + shared);
      }
    }
  }
  return out;
}

// Adds a unit's `term` to the derivatives in the parameters, of which the log variance is the last.
void accumulate(const Model& model, const Eigen::VectorXd& parameters, std::size_t unit,
                const Jet<4>& term, Derivatives& out) {
  const Eigen::Index last = parameters.size() - 1;
  const std::array<Jet<3>, 3> inner = model.log_process(parameters, unit);
  Jet<3> own = Jet<3>::constant(term.value);
  Jet<3> mixed;
  for (std::size_t i = 0; i < 3; ++i) {
    own.first[i] = term.first[i];
    mixed.first[i] = term.second[i][3];
    for (std::size_t j = 0; j < 3; ++j) own.second[i][j] = term.second[i][j];
  }
  model.accumulate(unit, compose(own, inner), out);
  out.hessian.col(last) += model.in_parameters(unit, compose(mixed, inner).first, last + 1);
  out.hessian.row(last).head(last) = out.hessian.col(last).head(last).transpose();
  out.gradient[last] += term.first[3];
  out.hessian(last, last) += term.second[3][3];
}

// The same as log_mixture() and accumulate() for a unit with several steps. Those have predictors
// of their own, so the mixing is done in the parameters.
void accumulate_steps(const Model& model, const Paths& paths, const Eigen::VectorXd& parameters,
                      Steps steps, const Quadrature& found, Derivatives& out) {
  const Eigen::Index last = parameters.size() - 1;
  std::vector<Derivatives> at(found.nodes.size());
  Eigen::VectorXd mean = Eigen::VectorXd::Zero(last + 1);
  for (std::size_t k = 0; k < at.size(); ++k) {
    const Node& node = found.nodes[k];
    at[k].clear(last + 1);
    if (node.weight < kNegligibleWeight) continue;
    add_steps(model, paths, parameters, steps, node.shift, at[k]);
    at[k].gradient[last] = node.density.first[0];
    at[k].hessian(last, last) = node.density.second[0][0];
    mean += node.weight * at[k].gradient;
  }
  out.value += found.log_integral;
  out.gradient += mean;
  for (std::size_t k = 0; k < at.size(); ++k) {
    const Eigen::VectorXd apart = at[k].gradient - mean;
    out.hessian += found.nodes[k].weight * (at[k].hessian + apart * apart.transpose());
  }
}

FrailtyPosterior unit_posterior(const FrailUnit& unit, double variance) {
  const std::vector<Node> nodes =
      variance > 0 ? Integrand(unit, variance).by_trapezoids().nodes : std::vector<Node>();
  const auto size = static_cast<Eigen::Index>(std::max<std::size_t>(nodes.size(), 1));
  FrailtyPosterior out{Eigen::ArrayXd::Ones(size), Eigen::ArrayXd::Ones(size)};
  Eigen::Index k = 0;
  for (const Node& node : nodes) {
    out.frailty[k] = std::exp(node.shift);
    out.weight[k++] = node.weight;
  }
  return out;
}

// In the log of the variance plus `noise`, where it is nearly quadratic down to a variance of 0.
void offset_log_likelihood(const Model& model, const Paths& paths, double noise,
                           Eigen::VectorXd parameters, Derivatives& out) {
  const Eigen::Index last = parameters.size() - 1;
  const Jet<1> log_variance = log(exp(Jet<1>::variable(parameters[last], 0)) - noise);
  parameters[last] = log_variance.value;
  frailty_log_likelihood(model, paths, parameters, out);
  out.hessian.row(last) *= log_variance.first[0];
  out.hessian.col(last) *= log_variance.first[0];
  out.hessian(last, last) += out.gradient[last] * log_variance.second[0][0];
  out.gradient[last] *= log_variance.first[0];
}

}  // namespace

void frailty_log_likelihood(const Model& model, const Paths& paths,
                            const Eigen::VectorXd& parameters, Derivatives& out) {
  const Eigen::Index size = parameters.size();
  const double variance = std::exp(parameters[size - 1]);
  out.clear(size);
  if (!(variance > 0 && std::isfinite(variance))) out.value = -kInfinity;
  const std::vector<Process> processes = worn_processes(model, paths, parameters);
  for (const Process& process : processes) {
    if (!process.valid()) out.value = -kInfinity;
  }
  for (const Steps steps : unit_steps(model.continues, paths.size())) {
    if (!std::isfinite(out.value)) return;
    const Quadrature found = Integrand({processes, paths, steps}, variance).by_fewest_nodes();
    if (steps.end > steps.first + 1) {
      accumulate_steps(model, paths, parameters, steps, found, out);
    } else {
      accumulate(model, parameters, steps.first, log_mixture(found), out);
    }
  }
}

FrailtyPosterior frailty_posterior(const Process& process, const Path& path, double variance) {
  return unit_posterior({process, path}, variance);
}

double FrailtyPosterior::draw(RandomStream& random) const {
  double left = random.uniform();
  Eigen::Index k = 0;
  while (k + 1 < weight.size() && (left -= weight[k]) > 0) ++k;
  return frailty[k];
}

std::vector<Process> own_processes(const Model& model, const Paths& paths,
                                   const Eigen::VectorXd& parameters, double variance) {
  std::vector<Process> processes = worn_processes(model, paths, parameters);
  for (const Steps steps : unit_steps(model.continues, paths.size())) {
    const double frailty = unit_posterior({processes, paths, steps}, variance).mean();
    for (std::size_t row = steps.first; row < steps.end; ++row) processes[row].a *= frailty;
  }
  return processes;
}

FrailtyFit fit_frailty(const Model& model, const Paths& paths, const Maximum& plain,
                       double tolerance) {
  // A variance below this share of the noise changes the likelihood by a millionth.
  constexpr double kNegligible = 1e-3;
  // One step of Fisher's scoring from a variance of 0 tells whether the likelihood rises there.
  double score = 0;
  double information = 0;
  FrailtyFit fit{plain};
  const std::vector<Process> processes = worn_processes(model, paths, plain.parameters);
  const std::vector<Steps> units = unit_steps(model.continues, paths.size());
  for (const Steps steps : units) {
    const Jet<3> at = FrailUnit(processes, paths, steps).log_likelihood(0);
    const double precision = std::abs(at.second[0][0]);
    score += at.first[0] * (at.first[0] - 1) - precision;
    information += precision * precision;
    fit.noise += 1 / (precision * static_cast<double>(units.size()));
  }
  const double noise = fit.noise;
  const double guess = score / information;
  if (!(guess > kNegligible * noise)) return fit;

  const Eigen::Index last = plain.parameters.size();
  Eigen::VectorXd start(last + 1);
  start << plain.parameters, std::log(guess + noise);
  const Objective objective = [&](const Eigen::VectorXd& at, Derivatives& out) {
    offset_log_likelihood(model, paths, noise, at, out);
  };
  const Maximum best = maximise(objective, start, tolerance);
  const double variance = std::exp(best.parameters[last]) - noise;
  if (variance > kNegligible * noise) return {best, variance, noise};
  return fit;
}

}  // namespace cyclelife::trp
