#include "cyclelife/trp/repairable.h"

#include <algorithm>
#include <cmath>

namespace cyclelife::trp {
namespace {

// With derivatives in log a, b and the log spread, at the log frailty `shift`.
Jet<3> shifted_log_likelihood(const Process& process, const Path& path, double shift) {
  return unit_log_likelihood(process.family, Link::kLog,
                             {std::log(process.a) + shift, process.b, std::log(process.spread)},
                             path);
}

// The density of the log frailty, with derivatives in the log variance.
Jet<1> log_frailty_density(double shift, double variance) {
  const Jet<1> shape = exp(-Jet<1>::variable(std::log(variance), 0));
  return shape * (log(shape) + (shift - std::exp(shift))) - log_gamma(shape);
}

struct Node {
  double shift, weight;
  Jet<3> likelihood;
  Jet<1> density;
};

struct Quadrature {
  std::vector<Node> nodes;  // with weights that sum to 1
  double log_integral;
};

// The trapezoid rule about the integrand's mode. The nodes spread as sinh, for the long left tail
// of a system with few failures.
Quadrature integrate_frailty(const Process& process, const Path& path, double variance) {
  constexpr int kHalf = 32;
  constexpr double kStep = 0.14;
  double mode = 0;
  double curvature = 1;
  for (int step = 0; step < 200; ++step) {
    const Jet<3> at = shifted_log_likelihood(process, path, mode);
    const double slope = at.first[0] - std::expm1(mode) / variance;
    curvature = std::max(-at.second[0][0], 0.0) + std::exp(mode) / variance;
    const double move = std::isfinite(at.value) ? std::clamp(slope / curvature, -1.0, 1.0) : -1;
    mode += move;
    if (move * move * curvature < 1e-8) break;
  }
  const double scale = 1 / std::sqrt(curvature);
  Quadrature out{{}, -kInfinity};
  for (int k = -kHalf; k <= kHalf; ++k) {
    const double shift = mode + scale * std::sinh(k * kStep);
    Node node{shift, 0, shifted_log_likelihood(process, path, shift),
              log_frailty_density(shift, variance)};
    node.weight =
        node.likelihood.value + node.density.value + std::log(scale * kStep * std::cosh(k * kStep));
    if (!std::isfinite(node.weight)) continue;
    out.log_integral = std::max(out.log_integral, node.weight);
    out.nodes.push_back(node);
  }
  double total = 0;
  for (Node& node : out.nodes) total += node.weight = std::exp(node.weight - out.log_integral);
  for (Node& node : out.nodes) node.weight /= total;
  out.log_integral += std::log(total);
  return out;
}

// A renewal that is known to exceed `least`, by bisection on the survival function.
template <class Renewal>
double draw_beyond(const Renewal& renewal, double least, RandomStream& random) {
  if (least <= 0) return renewal.draw(random);
  const double target = renewal.log_survival(least).value - random.exponential();
  double low = least;
  double high = least + 1;
  while (renewal.log_survival(high).value > target) high *= 2;
  while (high - low > 1e-7 * high) {
    const double middle = (low + high) / 2;
    (renewal.log_survival(middle).value > target ? low : high) = middle;
  }
  return high;
}

// Where a system last failed, on the renewal scale, if it was not seen to between `entry` and
// `end`. One of several simulated pasts is picked, by the chance that each gives of that.
template <class Renewal>
double draw_last_failure(const Renewal& renewal, double entry, double end, RandomStream& random) {
  constexpr int kPasts = 16;
  // After so many renewals, the process has forgotten its start.
  constexpr double kMemory = 30;
  const auto log_survival = [&](double x) { return x > 0 ? renewal.log_survival(x).value : 0; };
  double picked = entry;
  double best = -kInfinity;
  for (int past = 0; past < kPasts; ++past) {
    double since = std::fmin(entry, kMemory);
    for (double gap = renewal.draw(random); gap < since; gap = renewal.draw(random)) since -= gap;
    const double key =
        log_survival(since + (end - entry)) - log_survival(since) - std::log(random.exponential());
    if (key > best) {
      best = key;
      picked = entry - since;
    }
  }
  return picked;
}

}  // namespace

// The derivatives of a log mixture are the weighted means of its terms', and for the second
// derivatives the weighted covariance of the first as well.
void frailty_log_likelihood(const Model& model, const Paths& paths,
                            const Eigen::VectorXd& parameters, Derivatives& out) {
  const Eigen::Index last = parameters.size() - 1;
  const Derivatives zero{0, Eigen::VectorXd::Zero(last + 1),
                         Eigen::MatrixXd::Zero(last + 1, last + 1)};
  out = zero;
  // Below this, rounding in the gamma density swamps what the variance changes.
  if (parameters[last] < std::log(1e-5)) out.value = -kInfinity;
  for (std::size_t unit = 0; unit < paths.size() && std::isfinite(out.value); ++unit) {
    const Quadrature found =
        integrate_frailty(model.process(parameters, unit), paths[unit], std::exp(parameters[last]));
    Eigen::VectorXd gradient = zero.gradient;
    for (const Node& node : found.nodes) {
      if (node.weight < 1e-16) continue;
      Derivatives term = zero;
      model.accumulate(unit, node.likelihood, term);
      term.gradient[last] = node.density.first[0];
      term.hessian(last, last) = node.density.second[0][0];
      gradient += node.weight * term.gradient;
      out.hessian += node.weight * (term.hessian + term.gradient * term.gradient.transpose());
    }
    out.value += found.log_integral;
    out.gradient += gradient;
    out.hessian -= gradient * gradient.transpose();
  }
}

FrailtyPosterior frailty_posterior(const Process& process, const Path& path, double variance) {
  const std::vector<Node> nodes =
      variance > 0 ? integrate_frailty(process, path, variance).nodes : std::vector<Node>();
  const auto size = static_cast<Eigen::Index>(std::max<std::size_t>(nodes.size(), 1));
  FrailtyPosterior out{Eigen::ArrayXd::Ones(size), Eigen::ArrayXd::Ones(size)};
  Eigen::Index k = 0;
  for (const Node& node : nodes) {
    out.frailty[k] = std::exp(node.shift);
    out.weight[k++] = node.weight;
  }
  return out;
}

double FrailtyPosterior::draw(RandomStream& random) const {
  double left = random.uniform();
  Eigen::Index k = 0;
  while (k + 1 < weight.size() && (left -= weight[k]) > 0) ++k;
  return frailty[k];
}

std::vector<double> future_failures(const Process& process, const Path& path, double unseen,
                                    double horizon, std::size_t most, RandomStream& random) {
  double end = 0;
  for (const Gap& gap : path) end += gap.length;
  const bool unfinished = !path.empty() && path.back().status == GapStatus::kCensored;
  const double waited = unfinished ? path.back().length : 0;
  return process.visit([&](const auto& trend, const auto& renewal) {
    const auto cumulative = [&](double time) {
      return time > 0 ? trend.a * trend.shape_integral(0, time).value : 0;
    };
    double amount = cumulative(end - waited);
    if (unseen > 0)
      amount = draw_last_failure(renewal, cumulative(unseen), cumulative(end), random);
    amount += draw_beyond(renewal, cumulative(end) - amount, random);
    const double limit = cumulative(end + horizon);
    std::vector<double> times;
    for (; amount <= limit && times.size() < most; amount += renewal.draw(random)) {
      times.push_back(trend.invert(amount));
    }
    return times;
  });
}

}  // namespace cyclelife::trp
