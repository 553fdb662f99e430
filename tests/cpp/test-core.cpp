// The core without R, on plain threads, which ThreadSanitizer can follow where it cannot follow
// TBB. Every parallel routine must give exactly its serial result.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <numeric>
#include <stdexcept>
#include <thread>
#include <vector>

#include "cyclelife/conformal/density.h"
#include "cyclelife/core/autodiff.h"
#include "cyclelife/core/root.h"
#include "cyclelife/degradation/fit.h"
#include "cyclelife/forest/partition.h"
#include "cyclelife/forest/weights.h"
#include "cyclelife/nn/network.h"
#include "cyclelife/trp/bootstrap.h"

using namespace cyclelife;
using Numbers = std::vector<double>;

namespace {

int passed = 0, failed = 0;

void check(bool holds, const char* claim) {
  ++(holds ? passed : failed);
  if (!holds) std::printf("FAILED: %s\n", claim);
}

Executor on_threads(std::size_t count) {
  return {count,
          [](std::size_t lanes, const std::function<void()>& lane) {
            std::vector<std::thread> threads;
            for (std::size_t k = 0; k < lanes; ++k) threads.emplace_back(lane);
            for (std::thread& thread : threads) thread.join();
          },
          {}};
}

Numbers alike_on_threads(Numbers (*routine)(const Executor&), const char* claim) {
  const Numbers serial = routine({});
  check(!serial.empty() && routine(on_threads(4)) == serial, claim);
  return serial;
}

void test_loop() {
  // Long enough for several rounds. The checkpoint reads what the tasks write, without a lock.
  std::vector<int> runs(2000);
  Executor executor = on_threads(4);
  int checkpoints = 0;
  executor.checkpoint = [&](std::size_t done, std::size_t) {
    ++checkpoints;
    check(std::accumulate(runs.begin(), runs.end(), std::size_t{0}) == done, "progress is exact");
  };
  const auto slow = [&](std::size_t task) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
    ++runs[task];
  };
  parallel_for(runs.size(), executor, slow);
  check(runs == std::vector<int>(2000, 1) && checkpoints > 1, "each task runs once, in rounds");

  const auto message = [](const Executor& host, const std::function<void(std::size_t)>& task) {
    try {
      parallel_for(2000, host, task);
    } catch (const std::runtime_error& error) {
      return std::string(error.what());
    }
    return std::string();
  };
  check(message(on_threads(4), [](std::size_t) { throw std::runtime_error("task"); }) == "task",
        "one exception arrives when every lane throws");
  executor.checkpoint = [](std::size_t, std::size_t) { throw std::runtime_error("host"); };
  check(message(executor, slow) == "host" && runs.back() == 1, "the host stops the loop early");
}

void test_roots() {
  int calls = 0;
  const auto finds = [&](double (*excess)(double), double root) {
    calls = 0;
    const auto counted = [&](double x) { return ++calls, excess(x); };
    return std::abs(bracketed_root(counted, 1, 2, 1e-10) - root) < 1e-10 && calls < 50;
  };
  check(finds([](double x) { return std::exp(x) - 5; }, std::log(5)) && calls <= 10,
        "a smooth root");
  check(finds([](double x) { return x < 1.3 ? -1e-9 : 1e200; }, 1.3), "a root at a jump");
  check(finds([](double x) { return x < 1.3 ? -x : std::nan(""); }, 1.3), "a root at an overflow");
  check(finds([](double x) { return std::max(x - 1.7, 0.0); }, 1.7), "a root after a flat stretch");
}

Numbers harmonic_sum(const Executor& executor) {
  return {parallel_sum(100000, executor, 0.0, [](std::size_t first, std::size_t end) {
    double sum = 0;
    for (std::size_t k = first; k < end; ++k) sum += 1.0 / (k + 1);
    return sum;
  })};
}

Numbers bootstrap_slopes(const Executor& executor) {
  const Eigen::MatrixXd ones = Eigen::MatrixXd::Ones(3, 1);
  const trp::Model model{{trp::TrendKind::kLogLinear, trp::RenewalKind::kNormal},
                         trp::Link::kIdentity,
                         {ones, ones, ones}};
  Numbers slopes(200);
  trp::bootstrap(model, trp::Paths(3, trp::Path(40, {1, trp::GapStatus::kObserved})),
                 Eigen::Vector3d(1, 0.01, 0.02), {}, slopes.size(), 1, executor,
                 [&](std::size_t k, const trp::Paths&, const trp::FrailtyFit& refit) {
                   slopes[k] = refit.maximum.parameters[1];
                 });
  return slopes;
}

// The response steps from 0 to 1 half-way along the first of two columns.
Numbers forest_means(const Executor& executor) {
  constexpr std::size_t kRows = 100;
  Numbers x(2 * kRows), y(kRows), means(kRows);
  forest::Forest grown{{}, std::vector<int>(kRows)};
  for (std::size_t row = 0; row < kRows; ++row) {
    x[row] = grown.ranks[row] = row;
    x[kRows + row] = row * 37 % 11;
    y[row] = row >= kRows / 2;
  }
  const forest::Training training({x.data(), kRows, 2}, y.data(), {0, 1, 2});
  const auto trees = forest::grow_trees(training, {2, 3, kRows}, 1, 0, 1000, executor);
  for (const forest::Tree& tree : trees) grown.trees.push_back(tree.view());
  forest::weigh(grown, training.x, nullptr, executor,
                [&](std::size_t row, const forest::Weights& w) { means[row] = w.mean(y.data()); });
  forest::weigh_each_left_out(training, grown.ranks, {2, 3, kRows - 1}, 20, 1, executor,
                              [&](std::size_t row, const forest::Weights& w) {
                                means[row] = (means[row] + w.mean(y.data())) / 2;
                              });
  return means;
}

// In place, as the forest uses it, and with no more room than it asks for.
template <class Row>
bool partitions_stably() {
  RandomStream random(1, 0);
  for (std::size_t count = 0; count < 2000; ++count) {
    std::vector<Row> rows(count % 70), aside(rows.size() + forest::kSlack);
    for (Row& row : rows) row = random.below(UINT16_MAX);
    const auto left = [limit = random.below(UINT16_MAX)](Row row) { return row < limit; };
    std::vector<Row> expected = rows;
    std::stable_partition(expected.begin(), expected.end(), left);
    const auto ends =
        forest::partition<Row>(rows.data(), rows.size(), left, {rows.data(), aside.data()});
    std::copy(aside.data(), ends.right, ends.left);
    if (rows != expected) return false;
  }
  return true;
}

Numbers network_losses(const Executor& executor) {
  nn::Matrix series(1, 300);
  for (nn::Index k = 0; k < series.size(); ++k) series(k) = std::sin(0.3F * k);
  nn::Examples examples{&series, {}, {}};
  for (std::size_t start = 0; start < 290; ++start) {
    examples.starts.push_back(start);
    examples.targets.push_back(series(start + 6));
  }
  std::vector<nn::LayerPointer> layers;
  layers.push_back(nn::convolution({1, 6}, 5, 2, true));
  layers.push_back(nn::dropout(layers.back()->output(), 0.1));
  layers.push_back(nn::lstm(layers.back()->output(), 7, true, false));
  layers.push_back(nn::convolution(layers.back()->output(), 1, 1, false));
  nn::Network network({1, 6}, std::move(layers), false, 8);
  return nn::train(network, examples, examples, {8, 32, 290, 8, 0.02, false, 0, 10}, 1, executor)
      .validation_loss;
}

// Cells that lose a fifth at about age 500, on a clock whose unit is 400.
Numbers typical_lives(const Executor& executor) {
  using namespace degradation;
  Model model{};
  model.form = {2, 0, {{0, CurveKind::kLinear, {}, std::log(0.2), 1, {}, {}}}, {}, {}, {}, {}};
  model.centres = Eigen::Vector2d::Zero();
  model.features = MatrixXd::Ones(1, 1);
  model.directions = model.loadings = Eigen::Vector2d(0, 1);
  model.direction = {0};
  model.shared_scale = {5};
  model.cell_scale = {6};
  model.error_scale = {0, 1, 2, 3, 4};
  model.scale_medians = (VectorXd(7) << 0.001, 0.001, 0.01, 1, 1, 1, 0.05).finished();
  model.scale_sdlogs = (VectorXd(7) << 1, 0, 0, 0, 0, 0, 1).finished();
  model.free_scales = {0, 6};
  model.error_constants = {0, 0, 5};
  model.groups = {{0}};
  RandomStream random(1, 0);
  for (int cell = 0; cell < 260; ++cell) {
    const double life = 1.25 * std::exp(0.05 * random.normal());
    Record<double> record{1, {{{0, 0}, 0}}, {}, 0, {}, {}};
    for (const double time : {0.25, 0.5, 0.75, 1.0}) {
      add_observation(model.form, record, {time, 0}, 0, 1,
                      0.2 * time / life + 0.001 * random.normal());
    }
    model.cells.push_back({0, record});
  }
  const Sampling sampling{4, 20, 10, 10, 1000, 1, [](const Draws&) { return 1.0; }};
  const Eigen::ArrayXd lives =
      400 * sample(model, sampling, executor).draws.shared.row(0).array().exp();
  return {lives.data(), lives.data() + lives.size()};
}

// The greatest relative error of a function on lanes, over a grid from `low` to `high`.
template <class Plain, class Function>
double lane_error(const Function& function, double (*exact)(double), double low, double high) {
  constexpr std::size_t kPoints = 4000;
  double worst = 0;
  for (std::size_t first = 0; first < kPoints; first += numbers::kLanes<Plain>) {
    const auto x = numbers::from_lanes<Plain>(
        [&](std::size_t k) { return low + (high - low) * (first + k + 0.5) / kPoints; });
    for (std::size_t k = 0; k < numbers::kLanes<Plain>; ++k) {
      const double error = numbers::lane(function(x), k) / exact(numbers::lane(x, k)) - 1;
      if (!(std::abs(error) <= worst)) worst = std::isnan(error) ? 1 : std::abs(error);
    }
  }
  return worst;
}

template <class Plain>
void test_lanes(double tolerance) {
  const double worst = std::max({
      lane_error<Plain>([](Plain x) { return exp(x); }, std::exp, -50, 80),
      lane_error<Plain>([](Plain x) { return expm1(x); }, std::expm1, -1e-3, 1e-3),
      lane_error<Plain>([](Plain x) { return expm1(x); }, std::expm1, -5, 5),
      lane_error<Plain>([](Plain x) { return log(x); }, std::log, 0, 3),
      lane_error<Plain>([](Plain x) { return log(x); }, std::log, 0, 1e-20),
      lane_error<Plain>([](Plain x) { return log1p(x); }, std::log1p, -1e-4, 1e-4),
      lane_error<Plain>([](Plain x) { return sqrt(x); }, std::sqrt, 0, 100),
  });
  check(worst < tolerance, "functions on lanes are those of the standard library");
  check(std::isnan(lane(log(Plain(0)), 0)) && lane(exp(Plain(-1e4)), 1) == 0, "their limits");

  // The derivative of the sum of x^2 exp(x) / k over k to 100, on a tape that must first grow.
  using Number = numbers::Variable<Plain>;
  numbers::Tape<Plain> tape;
  Number x{};
  tape.differentiate([&]() {
    x = Number::input(0.5);
    numbers::Sum<Number> sum;
    for (int k = 1; k <= 100; ++k) sum += square(x) * exp(x) / static_cast<double>(k);
    return sum.total();
  });
  const double exact = 1.25 * std::exp(0.5) * 5.187377517639621;
  check(std::abs(lane(tape.adjoint(x.slot), 1) / exact - 1) < 10 * tolerance, "a derivative");
}

// A funnel: the first coordinate is standard normal, and is the log of the second's sd.
struct Funnel : degradation::Density {
  degradation::Effects none;

  std::unique_ptr<Density> clone() const override { return std::make_unique<Funnel>(); }
  const degradation::Effects& effects() const override { return none; }
  Eigen::VectorXd position_of(const Eigen::VectorXd& x, const degradation::Effects&) override {
    return x;
  }
  double evaluate(const Eigen::VectorXd& x, Eigen::VectorXd& gradient) override {
    const double precision = std::exp(-2 * x[0]);
    gradient = Eigen::Vector2d(x[1] * x[1] * precision - x[0] - 1, -x[1] * precision);
    return -(x[0] * x[0] + x[1] * x[1] * precision) / 2 - x[0];
  }
};

// The step is too long for the funnel's neck, which a chain can reach only by halving it.
void test_halved_steps() {
  const degradation::Metric metric{Eigen::Vector2d::Zero(), Eigen::Matrix2d::Identity(), {}};
  degradation::Chain chain(RandomStream(1, 0));
  chain.resume(Funnel(), metric, {Eigen::Vector2d::Zero(), {}});
  constexpr int kMoves = 200000;
  double sum = 0, in_neck = 0;
  for (int move = 0; move < kMoves; ++move) {
    chain.move(0.8);
    sum += chain.state().scale_deviates[0];
    in_neck += chain.state().scale_deviates[0] < -1.6449;
  }
  check(std::abs(sum / kMoves) < 0.03, "the mean in a funnel");
  check(std::abs(in_neck / kMoves - 0.05) < 0.008, "the share in a funnel's neck");
}

Numbers normal_set(const Executor& executor) {
  RandomStream random(1, 0);
  Numbers sample(500);
  for (double& value : sample) value = random.normal();
  return conformal::density_set(sample, 1, 0.9, false, executor);
}

double mean(const Numbers& x) { return std::accumulate(x.begin(), x.end(), 0.0) / x.size(); }

}  // namespace

int main() {
  test_loop();
  test_roots();
  test_halved_steps();
  test_lanes<numbers::Floats>(1e-6);
  test_lanes<numbers::Doubles>(1e-14);
  const auto angle = [](numbers::Doubles x) { return atan(x); };
  check(lane_error<numbers::Doubles>(angle, std::atan, 0, 20) < 1e-12, "the arctangent");
  RandomStream singly(1, 2), in_blocks(1, 2);
  bool same = true;
  for (std::size_t count = 0; count <= RandomStream::kNormalBlock; ++count) {
    Numbers block(count);
    in_blocks.normals(block.data(), count);
    for (const double value : block) same = same && value == singly.normal();
  }
  check(same, "blocks of normals are those drawn singly");
  const double sum = alike_on_threads(harmonic_sum, "sums")[0];
  check(std::abs(sum - std::log(1e5) - 0.5772156649 - 0.5e-5) < 1e-9, "the harmonic sum");
  check(std::abs(mean(alike_on_threads(bootstrap_slopes, "refits")) - 0.01) < 1e-4, "the slope");
  const Numbers means = alike_on_threads(forest_means, "forests");
  check(partitions_stably<std::uint16_t>() && partitions_stably<std::uint32_t>(), "partitions");
  check(means[10] < 0.05 && means[90] > 0.95, "the forest finds the step");
  check(alike_on_threads(network_losses, "networks").back() < 0.1, "the network learns a sine");
  check(std::abs(mean(alike_on_threads(typical_lives, "degradation fits")) - 500) < 10, "the life");
  const Numbers set = alike_on_threads(normal_set, "density sets");
  check(set.size() == 2 && std::abs(set[1] - set[0] - 2 * 1.645) < 0.4, "the set's length");
  std::printf("%d passed, %d failed\n", passed, failed);
  return failed > 0;
}
