#include "cyclelife/degradation/density.h"

#include <algorithm>
#include <cmath>

// A name that starts with `of_` is the derivative of the log posterior in what it names.
namespace cyclelife::degradation {

Density::Density(const Model& model, const Factor& factor)
    : model_(&model),
      factor_(&factor),
      paths_(model),
      effects_{VectorXd(model.shared_count()), MatrixXd(model.own_count(), model.cell_count())},
      of_own_(model.own_count()),
      shared_pivots_(model.shared_count()),
      own_pivots_(model.own_count()) {}

Index Density::size() const {
  return model_->free_count() + model_->shared_count() + effects_.own.size();
}

void Density::set_scales(const VectorXd& deviates) {
  scales_ = model_->scales(deviates);
  errors_ = model_->errors(scales_);
  precisions_ = scales_.cwiseAbs2().cwiseInverse();
  factor_precisions_ = factor_->scales.cwiseAbs2().cwiseInverse();
  for (Index k = 0; k < log_error_ratios_.size(); ++k) {
    log_error_ratios_[k] = scales_[k] > 0 ? std::log(scales_[k] / factor_->scales[k]) : 0;
  }
}

// `multiple` is that of the data's precision.
Density::Pivot Density::pivot(double root, double multiple, std::size_t scale, double score) const {
  const auto k = static_cast<Index>(scale);
  const double from_data = multiple * std::max(root * root - factor_precisions_[k], 0.0);
  const double sd = 1 / std::sqrt(from_data + precisions_[k]);
  return {multiple * root, precisions_[k], sd, multiple * root * score * sd * sd};
}

Density::Pivot Density::shared_pivot(Index effect) const {
  const auto column = factor_->shared.col(effect);
  const Index after = column.size() - effect - 1;
  const double score =
      factor_->shared_score[effect] - column.tail(after).dot(effects_.shared.tail(after));
  return pivot(column[effect], 1, model_->shared_scale[effect], score);
}

Density::Pivot Density::own_pivot(Index cell, Index effect) const {
  const auto column = factor_->cells[cell].col(effect);
  const Index size = model_->size();
  double score = column[column.size() - 1];
  Index row = effect + 1;
  for (; row < model_->own_count(); ++row) score -= column[row] * effects_.own(row, cell);
  for (const std::size_t level : model_->groups[model_->cells[cell].group]) {
    score -= column.segment(row, size).dot(shifts_.col(static_cast<Index>(level)));
    row += size;
  }
  const auto slopes = factor_->error_slopes.col(cell * model_->own_count() + effect);
  const double multiple = std::exp(slopes.dot(log_error_ratios_));
  return pivot(column[effect], multiple, model_->own_scale[effect], score);
}

// An effect adds log(sd / scale) - (effect / scale)^2 / 2 to the log posterior. `of_effect` is the
// derivative of all else.
Density::PivotPull Density::pull_pivot(const Pivot& pivot, std::size_t scale, double effect,
                                       double of_effect) {
  const double variance = pivot.sd * pivot.sd;
  of_effect -= effect * pivot.precision;
  const double of_log_sd = 1 + of_effect * (effect + pivot.mean);
  of_log_scales_[static_cast<Index>(scale)] +=
      pivot.precision * (of_log_sd * variance + effect * effect) - 1;
  return {of_effect * pivot.sd, of_effect * pivot.weight * variance,
          of_effect * pivot.mean - of_log_sd * (1 - pivot.precision * variance) / 2};
}

namespace {

// Sums the effects' terms of the log posterior, with few logarithms.
class PriorTerms {
 public:
  void add(double sd, double precision, double effect) {
    shrinkage_ *= sd * sd * precision;
    total_ -= effect * effect * precision / 2;
    if (shrinkage_ < 1e-100) flush();
  }
  double total() {
    flush();
    return total_;
  }

 private:
  void flush() {
    total_ += std::log(shrinkage_) / 2;
    shrinkage_ = 1;
  }

  double total_ = 0, shrinkage_ = 1;
};

}  // namespace

double Density::place_shared(const double* deviates) {
  PriorTerms prior;
  for (Index j = model_->shared_count(); j-- > 0;) {
    const Pivot& step = shared_pivots_[j] = shared_pivot(j);
    effects_.shared[j] = step.mean + step.sd * deviates[j];
    prior.add(step.sd, step.precision, effects_.shared[j]);
  }
  find_shifts(*model_, effects_.shared, shifts_);
  return prior.total();
}

double Density::add_cell(Index cell, const double* deviates, double* of_deviates) {
  const Cell& data = model_->cells[cell];
  const std::vector<std::size_t>& levels = model_->groups[data.group];
  const Index count = model_->own_count();
  const Index size = model_->size();
  auto own = effects_.own.col(cell);
  PriorTerms prior;
  for (Index j = count; j-- > 0;) {
    const Pivot& step = own_pivots_[j] = own_pivot(cell, j);
    own[j] = step.mean + step.sd * deviates[j];
    prior.add(step.sd, step.precision, own[j]);
  }
  paths_.gather(data, shifts_, own.data());
  Path& path = paths_.path(data);
  const Misfit misfit = filter_.misfit(data.record, path, errors_);

  path.start_pull();
  const double of_squares = model_->slope_in_squares(misfit, data.record.size());
  filter_.pull(data.record, path, errors_, of_squares, of_errors_);
  const std::vector<double>& of_parameters = path.finish_pull();
  of_own_.setZero();
  for (std::size_t k = 0; k < levels.size(); ++k) {
    const Eigen::Map<const VectorXd> part(&of_parameters[k * size], size);
    of_shifts_.col(static_cast<Index>(levels[k])) += part;
    for (Index j = 0; j < count; ++j) of_own_[j] += model_->loadings.col(j).dot(part);
  }
  for (Index j = 0; j < count; ++j) {
    const PivotPull of = pull_pivot(own_pivots_[j], model_->own_scale[j], own[j], of_own_[j]);
    of_deviates[j] = of.deviate;
    of_log_scales_.head<4>() += of.log_multiple * factor_->error_slopes.col(cell * count + j);
    const auto column = factor_->cells[cell].col(j);
    Index row = j + 1;
    for (; row < count; ++row) of_own_[row] -= of.score * column[row];
    for (const std::size_t level : levels) {
      of_shifts_.col(static_cast<Index>(level)) -= of.score * column.segment(row, size);
      row += size;
    }
  }
  return prior.total() + model_->log_likelihood(misfit, data.record.size());
}

void Density::pull_shared(double* of_deviates) {
  const Index count = model_->shared_count();
  const MatrixXd of_along = model_->directions.transpose() * of_shifts_;
  of_shared_.setZero(count);
  for (Index level = 0; level < of_along.cols(); ++level) {
    for (Index j = 0; j < count; ++j) {
      const auto direction = static_cast<Index>(model_->direction[j]);
      of_shared_[j] += model_->features(j, level) * of_along(direction, level);
    }
  }
  for (Index j = 0; j < count; ++j) {
    const PivotPull of =
        pull_pivot(shared_pivots_[j], model_->shared_scale[j], effects_.shared[j], of_shared_[j]);
    of_deviates[j] = of.deviate;
    const Index after = count - j - 1;
    of_shared_.tail(after) -= of.score * factor_->shared.col(j).tail(after);
  }
}

double Density::evaluate(const VectorXd& position, VectorXd& gradient) {
  const Index free = model_->free_count();
  set_scales(position.head(free));
  double total = -position.head(free).squaredNorm() / 2 + place_shared(position.data() + free);
  gradient.resize(position.size());
  of_shifts_.setZero(shifts_.rows(), shifts_.cols());
  of_log_scales_.setZero(scales_.size());
  of_errors_ = {};
  for (Index cell = 0; cell < model_->cell_count(); ++cell) {
    const Index first = free + model_->shared_count() + cell * model_->own_count();
    total += add_cell(cell, position.data() + first, gradient.data() + first);
  }
  pull_shared(gradient.data() + free);
  of_log_scales_.head<4>() +=
      Eigen::Vector4d(of_errors_.white, of_errors_.slow, of_errors_.wander, of_errors_.memory);
  for (Index k = 0; k < free; ++k) {
    const Index scale = model_->free_scales[k];
    gradient[k] = of_log_scales_[scale] * model_->scale_spreads[scale] - position[k];
  }
  return total;
}

VectorXd Density::position_of(const VectorXd& scale_deviates, const Effects& effects) {
  set_scales(scale_deviates);
  effects_ = effects;
  find_shifts(*model_, effects_.shared, shifts_);
  VectorXd position(size());
  Index next = scale_deviates.size();
  position.head(next) = scale_deviates;
  const auto add = [&](const Pivot& step, double effect) {
    position[next++] = (effect - step.mean) / step.sd;
  };
  for (Index j = 0; j < model_->shared_count(); ++j) add(shared_pivot(j), effects.shared[j]);
  for (Index cell = 0; cell < model_->cell_count(); ++cell) {
    for (Index j = 0; j < model_->own_count(); ++j) add(own_pivot(cell, j), effects.own(j, cell));
  }
  return position;
}

}  // namespace cyclelife::degradation
