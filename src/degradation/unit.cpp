#include "cyclelife/degradation/unit.h"

#include <algorithm>
#include <cmath>
#include <vector>

#include "cyclelife/core/random.h"
#include "cyclelife/core/special.h"
#include "unit_guess.h"

namespace cyclelife::degradation {
namespace {

// All units take their normals from one table, each from a place of its own choosing.
const double* some_normals(RandomStream& random, Index count) {
  constexpr Index kPlaces = 1 << 15, kLongest = 1 << 12;
  static const VectorXd table = []() {
    RandomStream stream(0, 0);
    return VectorXd::NullaryExpr(kPlaces + kLongest, [&]() { return stream.normal(); }).eval();
  }();
  return table.data() + random.below(kPlaces + kLongest - count);
}

// So many places, chosen evenly along the running sum of the `weights`.
std::vector<Index> systematic_sample(const VectorXd& weights, Index count, double offset) {
  std::vector<Index> chosen(count);
  const double step = weights.sum() / static_cast<double>(count);
  double reached = weights[0];
  for (Index k = 0, place = 0; k < count; ++k) {
    const double wanted = (static_cast<double>(k) + offset) * step;
    while (reached < wanted && place + 1 < weights.size()) reached += weights[++place];
    chosen[k] = place;
  }
  return chosen;
}

VectorXd relative_weights(const VectorXd& logs) { return (logs.array() - logs.maxCoeff()).exp(); }

// Sequential Monte Carlo, from the linearised posterior to the true one. A particle belongs to one
// of a few of the fit's draws of the scales, which are the components of a mixture.
class UnitSampler {
 public:
  UnitSampler(const UnitPrior& prior, const Record<double>& past)
      : prior_(prior),
        cells_{prior.drawn.typical.form,
               {},
               {},
               prior.drawn.typical.error_constants,
               past,
               {},
               0,
               {},
               0,
               {}},
        size_(static_cast<Index>(prior.seen * cells_.form.size)) {}

  UnitPosterior sample(Index count) {
    const double misfit = find_components();
    start(count);
    double power = 0, log_evidence = 0, step = 0.7;
    for (int stage = 1; power < 1; ++stage) {
      const double rise = stage < kMostStages ? next_rise(1 - power) : 1 - power;
      const VectorXd logs = rise * now_.log_weights;
      const VectorXd weights = relative_weights(logs);
      log_evidence += logs.maxCoeff() + std::log(weights.mean());
      power = rise < 1 - power ? power + rise : 1;
      resample(weights);
      for (int k = 0; k < kMoves && (stage > 1 || power < 1); ++k) {
        step = std::min(step * std::exp(2 * (move(power, step) - kAimedAcceptance)), 1.0);
      }
    }
    UnitPosterior found{prior_.loadings * now_.effects, error_scales(now_), log_evidence, misfit,
                        now_.wild_counts.mean()};
    for (Index k = 0; k < count; ++k) {
      found.parameters.col(k) += prior_.mean + prior_.rest.col(k % prior_.rest.cols());
    }
    return found;
  }

 private:
  static constexpr Index kComponents = 48;
  static constexpr int kMostStages = 30, kMoves = 3;
  static constexpr double kLeastEffective = 0.4, kAimedAcceptance = 0.35;
  // Some particles come from the prior, so that no weight is unbounded.
  static constexpr double kFromPrior = 0.08, kTrust = 0.85, kImpossible = -1e12;

  struct Component {
    Index draw;
    VectorXd sds;
    Guess guess;
    MatrixXd spread;  // the inverse of the guess's root
    double log_sds, log_root, log_share;
  };

  // The `deviates` are standard normal under a component's guess. The `log_bases` are those of the
  // proposal's density over that normal, and the `log_weights` of the posterior's over the
  // proposal's.
  struct Particles {
    std::vector<Index> components;
    MatrixXd deviates, effects;
    VectorXd log_bases, log_weights, wild_counts;

    void copy(Index to, const Particles& other, Index from) {
      components[to] = other.components[from];
      deviates.col(to) = other.deviates.col(from);
      effects.col(to) = other.effects.col(from);
      log_bases[to] = other.log_bases[from];
      log_weights[to] = other.log_weights[from];
      wild_counts[to] = other.wild_counts[from];
    }
  };

  VectorXd prior_sds(const VectorXd& of_cells) const {
    VectorXd sds = VectorXd::Ones(prior_.loadings.cols());
    sds.tail(prior_.drawn.directions.cols()) = of_cells.head(prior_.drawn.directions.cols());
    return sds;
  }

  // Returns the misfit at the mode.
  double find_components() {
    const MatrixXd &scales = prior_.drawn.scales, &errors = prior_.drawn.typical.error_scales;
    UnitTangent tangent(prior_, cells_.record);
    const double misfit =
        tangent.find_mode(prior_sds(scales.rowwise().mean()), errors.rowwise().mean());
    const Index size = prior_.loadings.cols();
    Particles centres{{}, MatrixXd::Zero(size, kComponents), {}, {}, {}, {}};
    for (Index k = 0; k < kComponents; ++k) {
      const Index draw = (2 * k + 1) * scales.cols() / (2 * kComponents);
      const VectorXd sds = prior_sds(scales.col(draw));
      const Guess guess = tangent.guess(sds, errors.col(draw), kTrust);
      const MatrixXd spread =
          guess.root.triangularView<Eigen::Upper>().solve(MatrixXd::Identity(size, size));
      components_.push_back({draw, sds, guess, spread, sds.array().log().sum(),
                             guess.root.diagonal().array().log().sum(), 0});
      centres.components.push_back(k);
    }
    // By Laplace's method, the weight at a component's centre is its evidence.
    evaluate(centres);
    shares_ = relative_weights(centres.log_weights);
    shares_ = 0.9 * shares_.array() / shares_.sum() + 0.1 / kComponents;
    for (Index k = 0; k < kComponents; ++k) components_[k].log_share = std::log(shares_[k]);
    return misfit;
  }

  void start(Index count) {
    now_.components = systematic_sample(shares_, count, 0.5);
    now_.deviates.resize(prior_.loadings.cols(), count);
    for (Index k = 0; k < count; ++k) {
      const Component& own = components_[now_.components[k]];
      now_.deviates.col(k) = normals();
      if (random_.uniform() < kFromPrior) {
        now_.deviates.col(k) =
            own.guess.root * (own.sds.cwiseProduct(now_.deviates.col(k)) - own.guess.mean);
      }
    }
    evaluate(now_);
  }

  Eigen::Map<const VectorXd> normals() {
    return {some_normals(random_, prior_.loadings.cols()), prior_.loadings.cols()};
  }

  MatrixXd error_scales(const Particles& particles) const {
    const MatrixXd& all = prior_.drawn.typical.error_scales;
    return MatrixXd::NullaryExpr(all.rows(), particles.deviates.cols(), [&](Index row, Index k) {
      return all(row, components_[particles.components[k]].draw);
    });
  }

  // Fills in all that follows from the components and the deviates.
  void evaluate(Particles& particles) {
    const Index count = particles.deviates.cols();
    particles.effects.resizeLike(particles.deviates);
    for (Index k = 0; k < count; ++k) {
      const Component& own = components_[particles.components[k]];
      particles.effects.col(k) = own.guess.mean;
      particles.effects.col(k).noalias() += own.spread * particles.deviates.col(k);
    }
    cells_.parameters.noalias() = prior_.loadings.topRows(size_) * particles.effects;
    cells_.parameters.colwise() += prior_.mean.head(size_);
    cells_.error_scales = error_scales(particles);
    MatrixXd found(2, count);
    kernel().likelihoods(cells_, {0, count}, found);
    particles.log_bases.resize(count);
    particles.log_weights.resize(count);
    particles.wild_counts = found.row(1);
    for (Index k = 0; k < count; ++k) {
      const Component& own = components_[particles.components[k]];
      const double log_guess = own.log_root - particles.deviates.col(k).squaredNorm() / 2;
      const double log_prior =
          -own.log_sds - particles.effects.col(k).cwiseQuotient(own.sds).squaredNorm() / 2;
      const double top = std::max(log_guess, log_prior);
      const double log_proposal = top + std::log((1 - kFromPrior) * std::exp(log_guess - top) +
                                                 kFromPrior * std::exp(log_prior - top));
      const double log_weight = found(0, k) + log_prior - log_proposal - own.log_share;
      particles.log_bases[k] = log_proposal - log_guess;
      particles.log_weights[k] = log_weight > kImpossible ? log_weight : kImpossible;
    }
  }

  // The greatest rise of the weights' power, up to the `most`, that leaves enough particles.
  double next_rise(double most) const {
    double rise = most;
    for (int step = 0; step < 40; ++step, rise *= 0.7) {
      const VectorXd weights = relative_weights(rise * now_.log_weights);
      if (square(weights.mean()) > kLeastEffective * weights.cwiseAbs2().mean()) break;
    }
    return rise;
  }

  void resample(const VectorXd& weights) {
    const std::vector<Index> chosen = systematic_sample(weights, weights.size(), random_.uniform());
    other_ = now_;
    for (Index k = 0; k < weights.size(); ++k) now_.copy(k, other_, chosen[k]);
  }

  // A preconditioned Crank-Nicolson move of each particle. Returns the share that is accepted.
  double move(double power, double step) {
    const Index count = now_.deviates.cols();
    other_.components = now_.components;
    for (Index k = 0; k < count; ++k) {
      other_.deviates.col(k) = std::sqrt(1 - step * step) * now_.deviates.col(k) + step * normals();
    }
    evaluate(other_);
    double accepted = 0;
    for (Index k = 0; k < count; ++k) {
      const double gain = other_.log_bases[k] - now_.log_bases[k] +
                          power * (other_.log_weights[k] - now_.log_weights[k]);
      if (gain > 0 || gain > -random_.exponential()) {
        now_.copy(k, other_, k);
        ++accepted;
      }
    }
    return accepted / static_cast<double>(count);
  }

  const UnitPrior& prior_;
  DrawnCells cells_;  // the particles, as the kernel takes them
  Index size_;        // of the parameters that the record saw
  RandomStream random_{prior_.drawn.typical.seed, 0};
  std::vector<Component> components_;
  VectorXd shares_;
  Particles now_, other_;
};

}  // namespace

// Each parameter that was seen gives a standard normal, unless those before it leave it no room.
UnitPrior::UnitPrior(const DrawnPopulations& population, std::size_t levels_seen)
    : drawn(population),
      seen(levels_seen),
      mean(population.typical.parameters.rowwise().mean()),
      rest(population.typical.parameters.colwise() - mean) {
  const auto size = static_cast<Index>(seen * drawn.typical.form.size);
  const auto draws = static_cast<double>(rest.cols());
  const VectorXd sizes = rest.rowwise().norm();
  loadings.resize(rest.rows(), size + drawn.directions.cols());
  Index count = 0;
  for (Index row = 0; row < size; ++row) {
    if (!(rest.row(row).norm() > 1e-5 * sizes[row] + 1e-10)) continue;
    const VectorXd deviates = rest.row(row).normalized() * std::sqrt(draws);
    loadings.col(count) = rest * deviates / draws;
    rest.noalias() -= loadings.col(count++) * deviates.transpose();
  }
  loadings.conservativeResize(Eigen::NoChange, count + drawn.directions.cols());
  loadings.rightCols(drawn.directions.cols()) = drawn.directions;
}

UnitPosterior sample_unit(const UnitPrior& prior, const Record<double>& record, double end,
                          Index draws) {
  Record<double> past = record;
  past.levels = prior.seen;
  past.steps.resize(step_at(record.steps, end) + 1);
  return UnitSampler(prior, past).sample(draws);
}

Record<double> with_spells(const FieldUnit& unit, double end) {
  Record<double> record = unit.record;
  for (std::size_t k = 0; k < unit.ages.size(); ++k) {
    const bool is_last = k == record.observations.size();
    record.spells.push_back({is_last ? end : record.observations[k].moment.time[0], {}});
    for (std::size_t clock = 0; clock < kMostClocks; ++clock) {
      const double gained = unit.ages[k][clock] - (k > 0 ? unit.ages[k - 1][clock] : 0);
      record.spells.back().points[clock].push_back({gained, {}});
    }
  }
  return record;
}

}  // namespace cyclelife::degradation
