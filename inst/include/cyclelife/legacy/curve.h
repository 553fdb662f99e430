#ifndef CYCLELIFE_LEGACY_CURVE_H
#define CYCLELIFE_LEGACY_CURVE_H

#include <Eigen/Core>
#include <array>
#include <cstddef>
#include <vector>

// The trend of the heterogeneous process, written as a function of the cumulative trend. That
// counts cycles, so the trend is a curve of capacity against age. "Loss" is log(initial /
// capacity).
namespace cyclelife::htrp {

enum class TrendKind { kKnee, kLogLinear, kPower };

// The losses at which the knee trend's exponent is free. They crowd where lives are defined.
inline constexpr std::size_t kKnotCount = 8;
inline constexpr std::array<double, kKnotCount> kKnots{0.01, 0.025, 0.05, 0.08,
                                                       0.12, 0.17,  0.24, 0.35};

// A curve's parameters are the log initial capacity, the log age at the anchor, and its shape.
inline constexpr Eigen::Index kCapacity = 0;
inline constexpr Eigen::Index kLife = 1;
inline constexpr Eigen::Index kShape = 2;
inline constexpr int kMostParameters = kShape + kKnotCount;
using Parameters = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, kMostParameters, 1>;

struct Trend {
  TrendKind kind;
  double anchor;  // the loss at which a cell's characteristic life is measured

  Eigen::Index parameter_count() const {
    if (kind == TrendKind::kKnee) return kMostParameters;
    return kind == TrendKind::kPower ? kShape + 1 : kShape;
  }
};

// One cell's fade at one constant stress.
//
// For the knee trend, d log(age) / d log(loss) is linear between the knots, with the exponentials
// of the shape parameters as its values: 2 is square-root fade, 1 is straight, and less is a knee.
class Curve {
 public:
  Curve(const Trend& trend, const Parameters& parameters);

  double log_initial() const { return log_initial_; }
  double loss(double age) const;
  double age(double loss) const;

  // The derivative of log(age) in the loss. Those in the parameters go to `gradient`.
  double log_age_slopes(double loss, Parameters& gradient) const;

 private:
  using KnotValues = std::array<double, kKnotCount>;
  static KnotValues knot_weights(double log_loss);
  double knee_loss(double log_age) const;

  Trend trend_;
  double log_initial_, log_life_;
  KnotValues exponents_{}, anchor_weights_{}, knot_log_ages_{};
};

// From age `start` on, a cell is at the stress of its curve number `curve`.
struct Step {
  double start;
  std::size_t curve;
};

// One cell's fade under changing stress. By cumulative exposure, each step goes on from the age at
// which its curve has the loss reached so far.
class Course {
 public:
  // `parameters` has a column for each curve. The steps must outlive the course.
  Course(const Trend& trend, const Eigen::MatrixXd& parameters, const std::vector<Step>& steps);

  double log_capacity(double age) const;

  // The first age, from `from` on, at which the log capacity is at or below `log_threshold`.
  double crossing(double log_threshold, double from = 0) const;

  // The derivatives of the log capacity at rising `ages`, in the parameters curve by curve.
  Eigen::MatrixXd jacobian(const Eigen::VectorXd& ages) const;

 private:
  std::size_t step_at(double age) const;

  Eigen::Index size_;
  std::vector<Curve> curves_;
  const std::vector<Step>& steps_;
  std::vector<double> entry_ages_;  // on each step's own curve
};

}  // namespace cyclelife::htrp

#endif
