#ifndef CYCLELIFE_DEGRADATION_KERNEL_DENSITY_H
#define CYCLELIFE_DEGRADATION_KERNEL_DENSITY_H

#include <algorithm>
#include <memory>
#include <numeric>
#include <vector>

#include "cyclelife/degradation/errors.h"
#include "cyclelife/degradation/kernel.h"
#include "shared_effects.h"

namespace cyclelife::degradation {
inline namespace CYCLELIFE_TARGET {

// Cells side by side, with all that their density needs.
template <class Plain>
struct CellBlock {
  std::array<Index, kLanes<Plain>> cells;  // spare lanes repeat the first
  std::size_t count;
  Plain weight;                                          // 0 in spare lanes
  std::vector<std::array<Index, kLanes<Plain>>> levels;  // those that the record visits
  Record<Plain> record;
  std::vector<Plain> centres;
  // For each effect of a cell in turn, its column of the factor, and then its shares of variance.
  std::vector<Plain> factor;
};

// Cells can share a block if they go through their levels in one order, as far as each goes. Those
// with as many observations, and then those of one level, waste the least of each other's work.
inline std::vector<std::vector<Index>> cells_by_block(const Model& model, std::size_t lanes) {
  std::vector<std::vector<std::size_t>> visits(model.cells.size());
  for (std::size_t cell = 0; cell < visits.size(); ++cell) {
    const Record<double>& record = model.cells[cell].record;
    for (const auto& step : record.steps) visits[cell].push_back(step.level);
    // Records with spells go with each other alone, and those with the most axes first.
    if (!record.spells.empty()) visits[cell].assign(record.levels, SIZE_MAX);
  }
  std::vector<Index> order(model.cells.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](Index x, Index y) {
    if (visits[x] != visits[y]) return visits[x] > visits[y];
    return model.cells[x].record.observations.size() > model.cells[y].record.observations.size();
  });
  std::vector<std::vector<Index>> blocks;
  for (const Index cell : order) {
    const auto follows = [&](const std::vector<std::size_t>& longer) {
      return visits[cell].size() <= longer.size() &&
             std::equal(visits[cell].begin(), visits[cell].end(), longer.begin());
    };
    if (blocks.empty() || blocks.back().size() == lanes || !follows(visits[blocks.back()[0]])) {
      blocks.emplace_back();
    }
    blocks.back().push_back(cell);
  }
  return blocks;
}

template <class Plain>
CellBlock<Plain> new_block(const Model& model, const Factor& factor, const std::vector<Index>& felt,
                           const std::vector<Index>& cells) {
  CellBlock<Plain> block{};
  block.count = cells.size();
  block.weight = from_lanes<Plain>([&](std::size_t k) { return k < cells.size() ? 1.0 : 0.0; });
  std::vector<const Record<double>*> records(cells.size());
  for (std::size_t k = 0; k < cells.size(); ++k) records[k] = &model.cells[cells[k]].record;
  block.record = side_by_side<Plain>(records);
  block.levels.resize(block.record.levels);
  for (std::size_t k = 0; k < kLanes<Plain>; ++k) {
    block.cells[k] = cells[k < cells.size() ? k : 0];
    const std::vector<std::size_t>& visited = model.groups[model.cells[block.cells[k]].group];
    for (std::size_t level = 0; level < block.levels.size(); ++level) {
      block.levels[level][k] = static_cast<Index>(visited[level < visited.size() ? level : 0]);
    }
  }
  for (const auto& level : block.levels) {
    for (Index row = 0; row < model.size(); ++row) {
      block.centres.push_back(
          from_lanes<Plain>([&](std::size_t k) { return model.centres(row, level[k]); }));
    }
  }
  const Index effects = model.effects_per_cell();
  const Index score = effects + static_cast<Index>(block.centres.size());
  block.factor.reserve(effects * (score + 1 + felt.size()));
  for (Index j = 0; j < effects; ++j) {
    for (Index row = 0; row <= score; ++row) {
      block.factor.push_back(from_lanes<Plain>([&](std::size_t k) {
        const auto column = factor.cells[block.cells[k]].col(j);
        const Index last = column.size() - 1;
        return row == score ? column[last] : (row < last ? column[row] : 0);
      }));
    }
    for (const Index scale : felt) {
      block.factor.push_back(from_lanes<Plain>(
          [&](std::size_t k) { return factor.cell_shares(scale, block.cells[k] * effects + j); }));
    }
  }
  return block;
}

// The model's likelihood is differentiated on a tape. The change of coordinates, which no change to
// the model touches, is linear algebra with adjoints of its own. A name that ends in `_adjoint` is
// the derivative of the log posterior in what it names.
template <class Plain>
class BlockDensity final : public Density {
 public:
  BlockDensity(const Model& model, const Factor& factor)
      : model_(&model),
        factor_scales_(factor.scales),
        shared_(model, factor),
        loadings_(nonzero_entries(model.loadings)),
        path_(model.form),
        effects_{VectorXd(model.shared_count()),
                 MatrixXd(model.effects_per_cell(), model.cell_count())},
        cell_effects_(model.effects_per_cell()) {
    for (Index k = 0; k < model.free_count(); ++k) {
      if ((factor.cell_shares.row(k).array() != 0).any()) felt_.push_back(k);
    }
    growth_.resize(felt_.size());
    auto blocks = std::make_shared<std::vector<CellBlock<Plain>>>();
    for (const std::vector<Index>& cells : cells_by_block(model, kLanes<Plain>)) {
      blocks->push_back(new_block<Plain>(model, factor, felt_, cells));
    }
    blocks_ = blocks;
  }

  std::unique_ptr<Density> clone() const override { return std::make_unique<BlockDensity>(*this); }
  const Effects& effects() const override { return effects_; }

  double evaluate(const VectorXd& position, VectorXd& gradient) override {
    const Index free = model_->free_count();
    const Index first_cell = free + model_->shared_count();
    set_scales(position.head(free));
    gradient.resize(position.size());
    double total = -position.head(free).squaredNorm() / 2 +
                   shared_.place(scales_, position.data() + free, effects_.shared.data());

    const std::size_t errors = model_->error_scale.size();
    std::array<Plain, kErrorScales + kMostSources> log_error_adjoints{};
    for (const CellBlock<Plain>& block : *blocks_) {
      const Plain log_prior = place_cells(block, position.data() + first_cell);
      if (blocks_->size() > kBlocksInCache && &block != &blocks_->back()) prefetch(*(&block + 1));
      total += sum_of_lanes(block.weight * log_prior + find_likelihood(block));
      for (std::size_t k = 0; k < errors; ++k) {
        log_error_adjoints[k] += tape_.adjoint(error_scales_[k].slot) * error_scales_[k].value;
      }
      differentiate_cells(block, gradient.data() + first_cell);
    }

    VectorXd& adjoints = scales_.log_adjoints;
    shared_.differentiate(gradient.data() + free, scales_);
    for (std::size_t k = 0; k < felt_.size(); ++k) {
      scales_.growth_adjoints[felt_[k]] += sum_of_lanes(growth_[k].adjoint);
    }
    for (std::size_t j = 0; j < cell_effects_.size(); ++j) {
      adjoints[static_cast<Index>(model_->cell_scale[j])] +=
          sum_of_lanes(cell_effects_[j].log_scale_adjoint);
    }
    for (std::size_t k = 0; k < errors; ++k) {
      adjoints[static_cast<Index>(model_->error_scale[k])] += sum_of_lanes(log_error_adjoints[k]);
    }
    for (Index k = 0; k < free; ++k) {
      const Index scale = model_->free_scales[k];
      adjoints[scale] += 2 * (1 + scales_.growth[k]) * scales_.growth_adjoints[k];
      gradient[k] = adjoints[scale] * model_->scale_sdlogs[scale] - position[k];
    }
    return total;
  }

  VectorXd position_of(const VectorXd& scale_deviates, const Effects& effects) override {
    const Index free = model_->free_count();
    VectorXd position(free + effects.shared.size() + effects.cells.size());
    position.head(free) = scale_deviates;
    set_scales(scale_deviates);
    shared_.find_deviates(scales_, effects.shared.data(), position.data() + free);
    for (const CellBlock<Plain>& block : *blocks_) {
      gather_shifts(block);
      for (std::size_t j = cell_effects_.size(); j-- > 0;) {
        const Conditional<Plain> given = cell_conditional(block, j);
        cell_effects_[j].value = read(block, effects.cells.data(), j);
        write(block, (cell_effects_[j].value - given.mean) / given.sd,
              position.data() + free + effects.shared.size(), j);
      }
    }
    return position;
  }

 private:
  using Number = Variable<Plain>;

  static constexpr std::size_t kBlocksInCache = 32;

  static void prefetch(const CellBlock<Plain>& block) {
    for (const Plain& number : block.factor) __builtin_prefetch(&number, 0, 2);
    for (const Plain& number : block.centres) __builtin_prefetch(&number, 0, 2);
  }

  const Plain* column_of(const CellBlock<Plain>& block, std::size_t j) const {
    return block.factor.data() + j * (column_length() + felt_.size());
  }
  std::size_t column_length() const { return cell_effects_.size() + shifts_.size() + 1; }

  struct Growth {
    Plain value, adjoint;
  };

  struct CellEffect {
    Plain prior_precision, factor_precision;
    Conditional<Plain> given;
    Plain value, adjoint, log_scale_adjoint;
  };

  // Effect j of a block's cells, in an array that holds all effects of each cell in turn.
  Plain read(const CellBlock<Plain>& block, const double* all, std::size_t j) const {
    return from_lanes<Plain>(
        [&](std::size_t k) { return all[block.cells[k] * cell_effects_.size() + j]; });
  }
  void write(const CellBlock<Plain>& block, const Plain& x, double* all, std::size_t j) const {
    for (std::size_t k = 0; k < block.count; ++k) {
      all[block.cells[k] * cell_effects_.size() + j] = lane(x, k);
    }
  }

  void set_scales(const VectorXd& deviates) {
    scales_.values = model_->scales(deviates);
    scales_.growth = VectorXd::NullaryExpr(deviates.size(), [&](Index k) {
      const Index scale = model_->free_scales[k];
      return square(scales_.values[scale] / factor_scales_[scale]) - 1;
    });
    scales_.log_adjoints.setZero(scales_.values.size());
    scales_.growth_adjoints.setZero(deviates.size());
    for (std::size_t k = 0; k < felt_.size(); ++k) growth_[k] = {scales_.growth[felt_[k]], 0};
    for (std::size_t j = 0; j < cell_effects_.size(); ++j) {
      const auto scale = static_cast<Index>(model_->cell_scale[j]);
      cell_effects_[j].prior_precision = 1 / square(scales_.values[scale]);
      cell_effects_[j].factor_precision = 1 / square(factor_scales_[scale]);
      cell_effects_[j].log_scale_adjoint = 0;
    }
    for (std::size_t k = 0; k < error_scales_.size(); ++k) {
      error_scales_[k].value = scales_.values[static_cast<Index>(model_->error_scale[k])];
    }
  }

  void gather_shifts(const CellBlock<Plain>& block) {
    shifts_.resize(block.centres.size());
    Plain* next = shifts_.data();
    for (const auto& level : block.levels) {
      for (Index row = 0; row < model_->size(); ++row) {
        const double* shift = shared_.shifts(row);
        *next++ = from_lanes<Plain>([&](std::size_t k) { return shift[level[k]]; });
      }
    }
  }

  Conditional<Plain> cell_conditional(const CellBlock<Plain>& block, std::size_t j) const {
    const Plain* const column = column_of(block, j);
    const std::size_t count = cell_effects_.size();
    Plain score = column[column_length() - 1];
    for (std::size_t k = 0; k < shifts_.size(); ++k) score += -column[count + k] * shifts_[k];
    for (std::size_t k = count; --k > j;) score += -column[k] * cell_effects_[k].value;
    Plain inflation = 0;
    for (std::size_t k = 0; k < growth_.size(); ++k)
      inflation += column[column_length() + k] * growth_[k].value;
    Conditional<Plain> given = conditional(column[j], cell_effects_[j].factor_precision,
                                           cell_effects_[j].prior_precision, inflation);
    given.mean = given.gain * score;
    return given;
  }

  // Finds the cells' effects and parameters, and returns the log prior of their deviates.
  [[gnu::flatten]] Plain place_cells(const CellBlock<Plain>& block, const double* deviates) {
    gather_shifts(block);
    Plain log_prior = 0;
    for (std::size_t j = cell_effects_.size(); j-- > 0;) {
      CellEffect& effect = cell_effects_[j];
      effect.given = cell_conditional(block, j);
      effect.value = effect.given.mean + effect.given.sd * read(block, deviates, j);
      log_prior += effect.given.log_prior(effect.value);
      write(block, effect.value, effects_.cells.data(), j);
    }
    parameters_.resize(shifts_.size());
    for (std::size_t k = 0; k < shifts_.size(); ++k) {
      parameters_[k].value = block.centres[k] + shifts_[k];
    }
    for (std::size_t first = 0; first < shifts_.size(); first += model_->form.size) {
      for (const Entry& loading : loadings_) {
        parameters_[first + loading.row].value +=
            loading.value * cell_effects_[loading.column].value;
      }
    }
    return log_prior;
  }

  [[gnu::flatten]] Plain find_likelihood(const CellBlock<Plain>& block) {
    return tape_.differentiate([&]() {
      for (Number& parameter : parameters_) parameter = Number::input(parameter.value);
      for (Number& scale : error_scales_) scale = Number::input(scale.value);
      const Errors<Number> errors(model_->error_constants,
                                  [&](Index scale) { return error_scales_[scale]; });
      path_.set(parameters_.data(), block.record);
      return log_likelihood(block.record, path_, errors);
    });
  }

  [[gnu::flatten]] void differentiate_cells(const CellBlock<Plain>& block, double* gradient) {
    std::vector<Plain>& shift_adjoints = shifts_;
    for (std::size_t k = 0; k < shifts_.size(); ++k) {
      shift_adjoints[k] = tape_.adjoint(parameters_[k].slot);
    }
    for (CellEffect& effect : cell_effects_) effect.adjoint = 0;
    for (std::size_t first = 0; first < shifts_.size(); first += model_->form.size) {
      for (const Entry& loading : loadings_) {
        cell_effects_[loading.column].adjoint +=
            loading.value * shift_adjoints[first + loading.row];
      }
    }
    const std::size_t count = cell_effects_.size();
    for (std::size_t j = 0; j < count; ++j) {
      CellEffect& effect = cell_effects_[j];
      const auto adjoints = effect.given.adjoints(effect.value, effect.adjoint);
      const Plain* const column = column_of(block, j);
      write(block, adjoints.deviate, gradient, j);
      effect.log_scale_adjoint += block.weight * adjoints.log_scale;
      for (std::size_t k = 0; k < growth_.size(); ++k) {
        growth_[k].adjoint += block.weight * adjoints.inflation * column[column_length() + k];
      }
      for (std::size_t k = j + 1; k < count; ++k) {
        cell_effects_[k].adjoint += -adjoints.score * column[k];
      }
      for (std::size_t k = 0; k < shifts_.size(); ++k) {
        shift_adjoints[k] += -adjoints.score * column[count + k];
      }
    }
    const Plain* next = shift_adjoints.data();
    for (const auto& level : block.levels) {
      for (Index row = 0; row < model_->size(); ++row, ++next) {
        double* adjoint = shared_.shift_adjoints(row);
        for (std::size_t k = 0; k < block.count; ++k) adjoint[level[k]] += lane(*next, k);
      }
    }
  }

  const Model* model_;
  VectorXd factor_scales_;
  std::shared_ptr<const std::vector<CellBlock<Plain>>> blocks_;
  SharedEffects shared_;
  std::vector<Entry> loadings_;
  std::vector<Index> felt_;  // the free scales that have a share in some cell's variances

  Tape<Plain> tape_;
  Path<Number> path_;
  Effects effects_;
  Scales scales_;
  std::vector<Growth> growth_;  // of the felt scales
  std::vector<CellEffect> cell_effects_;
  std::vector<Plain> shifts_;
  std::vector<Number> parameters_;
  std::vector<Number> error_scales_ = std::vector<Number>(model_->error_scale.size());
};

template <class Plain>
std::unique_ptr<Density> new_density(const Model& model, const Factor& factor) {
  return std::make_unique<BlockDensity<Plain>>(model, factor);
}

}  // namespace CYCLELIFE_TARGET
}  // namespace cyclelife::degradation

#endif
