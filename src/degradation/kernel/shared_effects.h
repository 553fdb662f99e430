#ifndef CYCLELIFE_DEGRADATION_KERNEL_SHARED_EFFECTS_H
#define CYCLELIFE_DEGRADATION_KERNEL_SHARED_EFFECTS_H

#include <algorithm>
#include <memory>
#include <vector>

#include "cyclelife/core/lanes.h"
#include "cyclelife/degradation/model.h"

// From deviates to effects, as the class Density describes it, and back for the gradient.
namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

using namespace numbers;

// The normal distribution of an effect given those after it. Its mean is `gain` times a score.
template <class Plain>
struct Conditional {
  Plain prior_precision, multiple, sd, gain, mean;

  struct Adjoints {
    Plain deviate, score, log_scale, inflation;
  };

  // The effect's prior, with the Jacobian of its deviate.
  Plain log_prior(const Plain& effect) const {
    return 0.5 * (log(square(sd) * prior_precision) - square(effect) * prior_precision);
  }

  // `adjoint` is the derivative in the effect of all but log_prior().
  Adjoints adjoints(const Plain& effect, Plain adjoint) const {
    adjoint += -effect * prior_precision;
    const Plain prior_share = prior_precision * square(sd);
    const Plain log_sd_adjoint = 1 + adjoint * (effect + mean);
    return {adjoint * sd, adjoint * gain,
            log_sd_adjoint * prior_share + prior_precision * square(effect) - 1,
            multiple * (0.5 * log_sd_adjoint * (1 - prior_share) - adjoint * mean)};
  }
};

// `root` is on the factor's diagonal, and holds the prior precision `factor_precision`. The rest of
// its square is the data's precision, whose inverse is taken 1 + `inflation` times.
template <class Plain>
Conditional<Plain> conditional(const Plain& root, const Plain& factor_precision,
                               const Plain& prior_precision, const Plain& inflation) {
  const Plain multiple = 1 / (1 + inflation);
  const Plain variance = 1 / (multiple * max(square(root) - factor_precision, 0) + prior_precision);
  return {prior_precision, multiple, sqrt(variance), multiple * root * variance, 0};
}

// The scales at a position, and how much each free one's square has grown since the factor's, as a
// share. The adjoints are those of the scales' logs and of that growth.
struct Scales {
  VectorXd values, growth, log_adjoints, growth_adjoints;
};

struct Entry {
  std::size_t row, column;
  double value;
};

inline std::vector<Entry> nonzero_entries(const MatrixXd& matrix) {
  std::vector<Entry> entries;
  for (Index k = 0; k < matrix.size(); ++k) {
    const auto row = static_cast<std::size_t>(k % matrix.rows());
    const auto column = static_cast<std::size_t>(k / matrix.rows());
    if (matrix(k) != 0) entries.push_back({row, column, matrix(k)});
  }
  return entries;
}

// A matrix whose columns are padded with zeros to whole vectors.
class PaddedMatrix {
 public:
  explicit PaddedMatrix(const MatrixXd& matrix)
      : length_(vectors(matrix.rows())), values_(length_ * matrix.cols(), 0) {
    for (Index j = 0; j < matrix.cols(); ++j) {
      std::copy_n(matrix.col(j).data(), matrix.rows(), numbers(j));
    }
  }

  static std::size_t vectors(std::size_t rows) {
    return (rows + kLanes<Doubles> - 1) / kLanes<Doubles>;
  }
  std::size_t length() const { return length_; }
  Doubles* column(std::size_t j) { return values_.data() + j * length_; }
  const Doubles* column(std::size_t j) const { return values_.data() + j * length_; }
  double* numbers(std::size_t j) { return reinterpret_cast<double*>(column(j)); }
  void clear() { std::fill(values_.begin(), values_.end(), 0); }

  // Adds a multiple of column j, from the vector `first` up to `end`, to the same part of `sum`.
  void add_to(Doubles* sum, std::size_t j, const Doubles& multiple, std::size_t first = 0,
              std::size_t end = SIZE_MAX) const {
    const Doubles* const terms = column(j);
    end = std::min(end, length_);
    for (std::size_t k = first; k < end; ++k) sum[k] += multiple * terms[k];
  }

  double dot(std::size_t j, const Doubles* other) const {
    Doubles sum = 0;
    for (std::size_t k = 0; k < length_; ++k) sum += column(j)[k] * other[k];
    return sum_of_lanes(sum);
  }

 private:
  std::size_t length_;
  std::vector<Doubles> values_;
};

// The shared effects, and the shifts that they give each parameter at each level.
class SharedEffects {
 public:
  SharedEffects(const Model& model, const Factor& factor)
      : model_(&model),
        count_(model.shared_count()),
        directions_(nonzero_entries(model.directions)),
        fixed_(std::make_shared<Fixed>(model, factor)),
        work_(MatrixXd::Zero(model.shared_count(), kWorkColumns)),
        along_(MatrixXd::Zero(model.features.cols(), model.directions.cols())),
        shifts_(MatrixXd::Zero(model.features.cols(), model.size())),
        shift_adjoints_(shifts_) {}

  // One for each level.
  const double* shifts(std::size_t parameter) { return shifts_.numbers(parameter); }
  double* shift_adjoints(std::size_t parameter) { return shift_adjoints_.numbers(parameter); }

  // Returns the log prior of the deviates.
  [[gnu::flatten]] double place(const Scales& scales, const double* deviates, double* effects) {
    solve(scales, [&](std::size_t j, double mean, double sd) {
      return effects[j] = mean + sd * deviates[j];
    });
    Doubles total = 0;
    for (std::size_t k = 0; k < work_.length(); ++k) {
      total += conditional_at(k).log_prior(work_.column(kEffect)[k]);
    }
    return sum_of_lanes(total);
  }

  void find_deviates(const Scales& scales, const double* effects, double* deviates) {
    solve(scales, [&](std::size_t j, double mean, double sd) {
      deviates[j] = (effects[j] - mean) / sd;
      return effects[j];
    });
  }

  // After the cells have added to the shifts' adjoints.
  [[gnu::flatten]] void differentiate(double* gradient, Scales& scales) {
    along_.clear();
    for (const Entry& entry : directions_) {
      shift_adjoints_.add_to(along_.column(entry.column), entry.row, entry.value);
    }
    double* const adjoints = work_.numbers(kScore);
    for (std::size_t j = 0; j < count_; ++j) {
      adjoints[j] = fixed_->features.dot(j, along_.column(model_->direction[j]));
    }
    for (std::size_t j = 0; j < count_; ++j) {
      const Conditional<double> given{number(kPriorPrecision, j), number(kMultiple, j),
                                      number(kSd, j), number(kGain, j), number(kMean, j)};
      const auto found = given.adjoints(number(kEffect, j), adjoints[j]);
      gradient[j] = found.deviate;
      number(kInflation, j) = found.inflation;
      scales.log_adjoints[static_cast<Index>(model_->shared_scale[j])] += found.log_scale;
      fixed_->columns.add_to(work_.column(kScore), j, -found.score, (j + 1) / kLanes<Doubles>);
    }
    for (Index k = 0; k < scales.growth.size(); ++k) {
      scales.growth_adjoints[k] += fixed_->shares.dot(k, work_.column(kInflation));
    }
  }

 private:
  struct Fixed {
    PaddedMatrix columns, rows;  // of the factor, below its diagonal
    PaddedMatrix features, shares;
    VectorXd roots, scores, scales;

    Fixed(const Model& model, const Factor& factor)
        : columns(factor.shared.triangularView<Eigen::StrictlyLower>()),
          rows(factor.shared.triangularView<Eigen::StrictlyLower>().transpose()),
          features(model.features.transpose()),
          shares(factor.shared_shares.transpose()),
          roots(factor.shared.diagonal()),
          scores(factor.shared_score),
          scales(factor.scales) {}
  };

  enum WorkColumn {
    kPriorPrecision,
    kInflation,
    kMultiple,
    kSd,
    kGain,
    kMean,
    kScore,
    kEffect,
    kWorkColumns
  };

  double& number(WorkColumn column, std::size_t j) { return work_.numbers(column)[j]; }
  Conditional<Doubles> conditional_at(std::size_t k) const {
    return {work_.column(kPriorPrecision)[k], 0, work_.column(kSd)[k], 0, 0};
  }

  // Goes from the last effect to the first. choose(j, mean, sd) gives the value of effect j.
  template <class Choice>
  void solve(const Scales& scales, const Choice& choose) {
    std::fill_n(work_.column(kInflation), work_.length(), 0);
    for (Index k = 0; k < scales.growth.size(); ++k) {
      fixed_->shares.add_to(work_.column(kInflation), k, scales.growth[k]);
    }
    for (std::size_t k = 0; k < work_.length(); ++k) {
      const auto of_effects = [&](const auto& value, double padding) {
        return from_lanes<Doubles>([&](std::size_t lane) {
          const std::size_t j = k * kLanes<Doubles> + lane;
          return j < count_ ? value(j, static_cast<Index>(model_->shared_scale[j])) : padding;
        });
      };
      const auto given = conditional<Doubles>(
          of_effects([&](Index j, Index) { return fixed_->roots[j]; }, 1),
          1 / square(of_effects([&](Index, Index scale) { return fixed_->scales[scale]; }, 1)),
          1 / square(of_effects([&](Index, Index scale) { return scales.values[scale]; }, 1)),
          work_.column(kInflation)[k]);
      work_.column(kMultiple)[k] = given.multiple;
      work_.column(kPriorPrecision)[k] = given.prior_precision;
      work_.column(kSd)[k] = given.sd;
      work_.column(kGain)[k] = given.gain;
      work_.column(kScore)[k] = of_effects([&](Index j, Index) { return fixed_->scores[j]; }, 0);
    }
    along_.clear();
    for (std::size_t j = count_; j-- > 0;) {
      const double mean = number(kMean, j) = number(kGain, j) * number(kScore, j);
      const double effect = number(kEffect, j) = choose(j, mean, number(kSd, j));
      fixed_->rows.add_to(work_.column(kScore), j, -effect, 0, PaddedMatrix::vectors(j));
      fixed_->features.add_to(along_.column(model_->direction[j]), j, effect);
    }
    shifts_.clear();
    shift_adjoints_.clear();
    for (const Entry& entry : directions_) {
      along_.add_to(shifts_.column(entry.row), entry.column, entry.value);
    }
  }

  const Model* model_;
  std::size_t count_;
  std::vector<Entry> directions_;
  std::shared_ptr<const Fixed> fixed_;
  PaddedMatrix work_;
  PaddedMatrix along_;  // how far the effects go along each direction, at each level
  PaddedMatrix shifts_, shift_adjoints_;
};

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
