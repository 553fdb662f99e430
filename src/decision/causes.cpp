#include "cyclelife/decision/causes.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "cyclelife/core/special.h"

namespace cyclelife::decision {
namespace {

// Linear between the knots, and beyond them.
double deviate_at(const Cause& cause, Eigen::Index draw, double log_time) {
  constexpr double kLowest = -40, kHighest = 8;  // a share of 0, and one just under 1
  const double* const first = cause.log_lives.col(draw).data();
  const double* const after =
      std::upper_bound(first + 1, first + cause.log_lives.rows() - 1, log_time);
  const double* const deviate = cause.deviates.data() + (after - first);
  const double share = (log_time - after[-1]) / std::max(after[0] - after[-1], 1e-9);
  return std::clamp(deviate[-1] + share * (deviate[0] - deviate[-1]), kLowest, kHighest);
}

// Each of so many correlated standard normals fails the unit if it is below its limit.
struct Limits {
  std::size_t count;
  std::array<double, kMostCorrelated> limits;
  std::array<std::array<double, kMostCorrelated>, kMostCorrelated> correlations;

  // Those for which keep(j) holds, given that normal k has the `value`.
  template <class Keep>
  Limits given(std::size_t k, double value, const Keep& keep) const {
    Limits left{};
    std::array<double, kMostCorrelated> sds{};
    std::array<std::size_t, kMostCorrelated> kept{};
    for (std::size_t j = 0; j < count; ++j) {
      if (j == k || !keep(j)) continue;
      const std::size_t row = left.count++;
      kept[row] = j;
      sds[row] = std::sqrt(std::max(1 - correlations[j][k] * correlations[j][k], 1e-12));
      left.limits[row] = (limits[j] - correlations[j][k] * value) / sds[row];
      for (std::size_t column = 0; column <= row; ++column) {
        const std::size_t i = kept[column];
        left.correlations[row][column] = left.correlations[column][row] =
            (correlations[i][j] - correlations[i][k] * correlations[j][k]) / sds[row] / sds[column];
      }
    }
    return left;
  }

  // The sum over the normals of the chance that it fails, while those more likely to do not. That
  // keeps its relative error small in the tail.
  double failed(int nodes) const {
    double total = 0;
    for (std::size_t k = 0; k < count; ++k) {
      const auto is_likelier = [&](std::size_t j) {
        return limits[j] > limits[k] || (limits[j] == limits[k] && j < k);
      };
      const double own = normal_cdf(limits[k]);
      const bool is_first = given(k, 0, is_likelier).count == 0;
      double others = 0;
      for (int node = 0; node < nodes && !is_first && own > 0; ++node) {
        const double value = normal_quantile(own * (node + 0.5) / nodes);
        others += given(k, value, is_likelier).failed(nodes) / nodes;
      }
      total += own * (1 - others);
    }
    return std::min(total, 1.0);
  }
};

int node_count(const Causes& causes) { return causes.correlated > 2 ? 8 : 24; }

Limits limits_at(const Causes& causes, const UserKind& kind, Eigen::Index draw, double log_time) {
  Limits found{causes.correlated, {}, {}};
  const double* correlation = causes.correlations.col(draw).data();
  for (std::size_t k = 0; k < found.count; ++k) {
    found.limits[k] = deviate_at(kind.causes[k], draw, log_time);
    for (std::size_t j = 0; j < found.count; ++j) found.correlations[k][j] = *correlation++;
  }
  return found;
}

double failed_of_kind(const Causes& causes, const UserKind& kind, Eigen::Index draw,
                      double log_time) {
  const double of_groups = limits_at(causes, kind, draw, log_time).failed(node_count(causes));
  double log_working = causes.series * std::log1p(-of_groups);
  for (std::size_t k = causes.correlated; k < kind.causes.size(); ++k) {
    log_working += std::log1p(-normal_cdf(deviate_at(kind.causes[k], draw, log_time)));
  }
  return -std::expm1(log_working);
}

// Each cause's share of the failures between two times that are close.
Eigen::VectorXd shares_between(const Causes& causes, const UserKind& kind, Eigen::Index draw,
                               double from, double to) {
  const Limits middle = limits_at(causes, kind, draw, (from + to) / 2);
  const double working = std::max(1 - middle.failed(node_count(causes)), 1e-12);
  Eigen::VectorXd hazards(kind.causes.size());
  for (std::size_t k = 0; k < kind.causes.size(); ++k) {
    const double before = normal_cdf(-deviate_at(kind.causes[k], draw, from));
    const double after = normal_cdf(-deviate_at(kind.causes[k], draw, to));
    double hazard = std::log(before / after);
    if (k < causes.correlated) {
      const Limits others = middle.given(k, middle.limits[k], [](std::size_t) { return true; });
      hazard = causes.series * (before - after) * (1 - others.failed(node_count(causes))) / working;
    }
    hazards[static_cast<Eigen::Index>(k)] = std::max(hazard, 0.0) + 1e-300;
  }
  return hazards / hazards.sum();
}

}  // namespace

double failed_share(const Causes& causes, Eigen::Index draw, double log_time) {
  double failed = 0;
  for (const UserKind& kind : causes.kinds) {
    failed += kind.share * failed_of_kind(causes, kind, draw, log_time);
  }
  return failed;
}

double log_life(const Causes& causes, Eigen::Index draw, double share) {
  // The longest life that any fit seeks is far below this.
  constexpr double kEndless = 0.6 * kEndlessLogLife;
  double low = -kEndlessLogLife, high = kEndlessLogLife;
  while (high - low > 1e-5) {
    const double middle = (low + high) / 2;
    (failed_share(causes, draw, middle) < share ? low : high) = middle;
  }
  return std::abs(low) > kEndless ? low * kInfinity : (low + high) / 2;
}

Eigen::MatrixXd incidences(const Causes& causes, Eigen::Index draw,
                           const std::vector<double>& log_times) {
  const auto count = static_cast<Eigen::Index>(causes.kinds[0].causes.size());
  Eigen::MatrixXd found = Eigen::MatrixXd::Zero(count, static_cast<Eigen::Index>(log_times.size()));
  for (const UserKind& kind : causes.kinds) {
    // Steps end at the causes' own knots, so that no share changes much within one.
    std::vector<double> ends = log_times;
    for (const Cause& cause : kind.causes) {
      const double* const knots = cause.log_lives.col(draw).data();
      ends.insert(ends.end(), knots, knots + cause.log_lives.rows());
    }
    std::sort(ends.begin(), ends.end());
    Eigen::VectorXd so_far = Eigen::VectorXd::Zero(count);
    double failed = 0, from = ends[0] - 0.01;
    std::size_t next = 0;
    for (std::size_t k = 0; next < log_times.size(); from = ends[k++]) {
      const double now = std::max(failed_of_kind(causes, kind, draw, ends[k]), failed);
      so_far += (now - failed) * shares_between(causes, kind, draw, from, ends[k]);
      failed = now;
      if (ends[k] == log_times[next])
        found.col(static_cast<Eigen::Index>(next++)) += kind.share * so_far;
    }
  }
  return found;
}

}  // namespace cyclelife::decision
