#ifndef CYCLELIFE_LEGACY_ERRORS_H
#define CYCLELIFE_LEGACY_ERRORS_H

#include <Eigen/Core>
#include <cmath>

namespace cyclelife::htrp {

// A cell's record, reduced to means of the log capacity over blocks of cycles.
struct Blocks {
  Eigen::VectorXd start, end, age, count, value;
};

// The log renewals: an autoregression of order one in continuous age, plus white noise.
struct Errors {
  double sigma;   // of the autoregression
  double memory;  // the age over which its correlation falls to 1 / e
  double white;

  Errors scaled(double factor) const { return {sigma * factor, memory, white * factor}; }
};

struct Whitening {
  double log_determinant = 0;
  double state_variance = 0;  // of the autoregression at the end of the last block
  Eigen::RowVectorXd state;   // its mean there, for each column
};

// Replaces each column, a row for each block, by its standardised innovations. This is a Kalman
// filter whose state is the autoregression at the blocks' edges, so block means are handled
// exactly.
inline Whitening whiten(const Blocks& blocks, const Errors& errors, Eigen::MatrixXd& columns) {
  const double variance = errors.sigma * errors.sigma;
  Whitening out{0, variance, Eigen::RowVectorXd::Zero(columns.cols())};
  for (Eigen::Index k = 0; k < columns.rows(); ++k) {
    const double gap = k == 0 ? 0 : blocks.start[k] - blocks.end[k - 1];
    const double carried = gap > 0 ? std::exp(-gap / errors.memory) : 1;
    const double known = (variance - out.state_variance) * carried * carried;
    const double width = (blocks.end[k] - blocks.start[k]) / errors.memory;
    const double forgotten = -std::expm1(-width);
    const double decay = 1 - forgotten;
    const double loading = forgotten / width;
    const double averaged = width < 1e-5 ? 1 - width / 3 : 2 * (1 - loading) / width;
    const double total = variance * averaged - known * loading * loading +
                         errors.white * errors.white / blocks.count[k];
    const double gain = loading * (variance - known * decay) / total;
    const double scale = 1 / std::sqrt(total);
    for (Eigen::Index j = 0; j < columns.cols(); ++j) {
      const double expected = carried * out.state[j];
      const double innovation = columns(k, j) - loading * expected;
      out.state[j] = decay * expected + gain * innovation;
      columns(k, j) = innovation * scale;
    }
    out.state_variance = variance - known * decay * decay - gain * gain * total;
    out.log_determinant += std::log(total);
  }
  return out;
}

}  // namespace cyclelife::htrp

#endif
