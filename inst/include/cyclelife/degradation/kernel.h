#ifndef CYCLELIFE_DEGRADATION_KERNEL_H
#define CYCLELIFE_DEGRADATION_KERNEL_H

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "cyclelife/degradation/model.h"

// The work that runs one cell in each lane of a vector. It is compiled for each width of vector,
// from src/degradation/kernel, and kernel() gives the widest that the processor has.
namespace cyclelife::degradation {

// The true posterior, in coordinates in which it is nearly standard normal.
//
// A position holds the scales' deviates, a deviate for each shared effect, and those of each cell
// in turn. An effect is its mean given the effects after it, plus its deviate times its sd given
// them. Both come from the factor, with the effect's prior precision replaced by that of the
// position's scales. So an effect is non-centred where the data say little, and centred where they
// say much. The data's precision on a cell's effect follows the errors' scales, or many cells
// together would hold those scales in place.
class Density {
 public:
  virtual ~Density() = default;

  // A copy for another thread. It shares the records.
  virtual std::unique_ptr<Density> clone() const = 0;

  // The log posterior, which is not finite where it cannot be computed, and its gradient.
  virtual double evaluate(const VectorXd& position, VectorXd& gradient) = 0;

  // Those of the last position.
  virtual const Effects& effects() const = 0;

  virtual VectorXd position_of(const VectorXd& scale_deviates, const Effects& effects) = 0;
};

// A duty, as spells in which each clock is divided among a few nodes of stress. Times count from
// its start. If it repeats, the first spells are the `seasons` of one period, and each later one is
// a number of whole periods.
struct Timetable {
  std::vector<double> ends;  // of the spells; none without a duty
  std::size_t seasons = 0;
  // A row for each node, and a column for each spell. `exposed` is the clock that was `spent`,
  // times the ratio of the rate of ageing at the true stresses to that at their node.
  Clocks<MatrixXd> spent, exposed;
  // How far their parameters lie from those of the mean level. The cells take the columns in turn.
  MatrixXd nodes;
  double phase = 0;  // how long a cell has followed it when the last step begins
};

// Cells that were drawn from the posterior, a column each, and that share one record. That holds
// their steps, and no observations if they are new cells.
struct DrawnCells {
  Form form;
  MatrixXd parameters;  // at each of the record's levels in turn
  MatrixXd error_scales;
  ErrorConstants error_constants;
  Record<double> record;
  Clocks<double> rates;  // of the clocks after the last step, in units of the main one
  std::uint64_t seed;
  VectorXd drifts;      // the log of each one's multiple of the rate of ageing
  double drift_from;    // the time on the main clock from which that holds
  Timetable timetable;  // of the last step, whose level is then the mean of its nodes
};

// A population of new cells under each draw. Its cells scatter about the `typical` one along the
// `directions`, with the sds `scales`. Those have one more row if the cells' drifts differ.
struct DrawnPopulations {
  DrawnCells typical;
  MatrixXd directions, scales;
  MatrixXd sudden_rates;  // by level; without rows if there are no sudden failures
  VectorXd sudden_shapes;
  // For each stress that differs within a pack, how far one sd moves each draw's parameters.
  std::vector<MatrixXd> spreads;
  Index shared_directions;  // the last few, along which the cells of a pack move together
  double share;             // of all units
};

// What is averaged over cells in parallel: their working value v, -exp(-v), or -1 / (1 + v).
enum class Averaged { kValue, kExponential, kReciprocal };

struct Pack {
  std::size_t series, parallel;
  Averaged averaged;
  double dead_value;  // of a cell that has failed suddenly
};

// The results have a row for the time by which each of the `shares` has failed, and then for the
// share failed by each of the `times`. Without a threshold, they have a row for each time and,
// within that, each share: the value that so many units are past.
struct Question {
  std::optional<double> threshold;
  std::vector<double> shares, times;
  Pack pack;
};

// A "measurement" is one at each time by itself, and a "series" has them at rising times.
enum class Reading { kPath, kWear, kMeasurement, kSeries };

// A unit outside the fit. If its stresses kept changing, it has the `ages` on the curves of its
// first level at each observation, and then at the end of its record.
struct FieldUnit {
  Record<double> record;
  std::vector<Clocks<double>> ages;
};

// The columns of drawn cells that a call works on. It fills the same columns of its results.
struct Columns {
  Index first, end;
};

struct Kernel {
  // The model must outlast the density.
  std::unique_ptr<Density> (*density)(const Model&, const Factor&);

  // The time after `from` at which each cell passes the threshold.
  void (*lives)(const DrawnCells&, Columns, double threshold, double from, MatrixXd& lives);
  void (*readings)(const DrawnCells&, Columns, const std::vector<Clocks<double>>& times, Reading,
                   MatrixXd& readings);
  // The record's standardised innovations, and in a last row the cell's residual scale.
  void (*innovations)(const DrawnCells&, Columns, MatrixXd& innovations);
  // The populations together make up all units.
  void (*populations)(const std::vector<DrawnPopulations>&, Columns, const Question&,
                      MatrixXd& results);
  // The record's log likelihood, and in a second row how many of its readings are wild.
  void (*likelihoods)(const DrawnCells&, Columns, MatrixXd& results);
  // The same for each of some units of one level, with their own effects integrated out.
  void (*field_likelihoods)(const DrawnPopulations&, const std::vector<FieldUnit>&, Columns,
                            MatrixXd& results);
  // What its timetable has done to the first cell by each time: a row with each loss's age, then
  // each clock, and the offset of its value.
  MatrixXd (*served)(const DrawnCells&, const std::vector<double>& times);
};

const Kernel& kernel();

// The same density one cell at a time, in double precision, for the tests.
std::unique_ptr<Density> scalar_density(const Model& model, const Factor& factor);

}  // namespace cyclelife::degradation

#endif
