#include <numeric>
#include <string>
#include <utility>
#include <vector>

#include "bind_eigen.h"
#include "cyclelife/nn/network.h"

namespace bind = cyclelife::bind;
namespace nn = cyclelife::nn;

namespace {

nn::Index size_in(const Rcpp::List& list, const char* name, double most = 1e5) {
  const auto value = Rcpp::as<double>(list[name]);
  bind::require(value >= 1 && value <= most);
  return static_cast<nn::Index>(value);
}

nn::LayerPointer read_layer(const Rcpp::List& layer, nn::Shape input) {
  const auto kind = Rcpp::as<std::string>(layer["kind"]);
  if (kind == "dropout") return nn::dropout(input, Rcpp::as<double>(layer["rate"]));
  if (kind == "pooling") return nn::average_pooling(input);
  if (kind == "lstm") {
    return nn::lstm(input, size_in(layer, "units"), Rcpp::as<bool>(layer["bidirectional"]),
                    Rcpp::as<bool>(layer["every_step"]));
  }
  bind::require(kind == "convolution");
  return nn::convolution(input, size_in(layer, "units"),
                         size_in(layer, "width", static_cast<double>(input.steps)),
                         Rcpp::as<bool>(layer["rectify"]));
}

// The list that R's new_network() builds.
nn::Network read_network(const Rcpp::List& network, const nn::Matrix& series) {
  const nn::Shape input{size_in(network, "channels"), size_in(network, "steps")};
  nn::Shape shape = input;
  std::vector<nn::LayerPointer> layers;
  for (const Rcpp::List layer : Rcpp::List(network["layers"])) {
    layers.push_back(read_layer(layer, shape));
    shape = layers.back()->output();
  }
  bind::require(!layers.empty() && shape.steps == 1 && shape.channels <= 2 &&
                series.rows() == input.channels);
  return {input, std::move(layers), Rcpp::as<bool>(network["variational"]),
          static_cast<std::size_t>(size_in(network, "shard_size"))};
}

nn::Matrix read_series(const Rcpp::NumericMatrix& x) {
  return Eigen::Map<const Eigen::MatrixXd>(x.begin(), x.nrow(), x.ncol()).cast<float>();
}

// `windows` has their `start`s, and the `target`s if they are known.
nn::Examples read_examples(const Rcpp::List& network, const nn::Matrix& series,
                           const Rcpp::List& windows) {
  const nn::Index last = std::max<nn::Index>(series.cols() - size_in(network, "steps") + 1, 0);
  nn::Examples examples{&series, bind::to_indices(windows["start"], last),
                        Rcpp::as<std::vector<double>>(windows["target"]),
                        Rcpp::as<double>(network["prior_weight"]),
                        Rcpp::as<double>(network["noise"])};
  bind::require(examples.targets.size() == examples.starts.size());
  return examples;
}

nn::Vector read_parameters(const Rcpp::NumericVector& values, const nn::Network& network) {
  bind::require(values.size() == network.parameter_count());
  return bind::to_vector(values).cast<float>();
}

}  // namespace

// [[Rcpp::export(rng = false)]]
Rcpp::List network_train_cpp(const Rcpp::List& network, const Rcpp::NumericMatrix& x,
                             const Rcpp::List& training, const Rcpp::List& validation,
                             const Rcpp::List& schedule, double seed, const Rcpp::List& executor) {
  const nn::Matrix series = read_series(x);
  nn::Network built = read_network(network, series);
  const nn::Examples examples = read_examples(network, series, training);
  bind::require(!examples.starts.empty());
  const auto count = [&](const char* name) {
    return static_cast<std::size_t>(size_in(schedule, name, 1e9));
  };
  const nn::Vector start = bind::to_vector(schedule["start"]).cast<float>();
  bind::require(start.size() <= built.parameter_count());
  const nn::Trained trained = nn::train(
      built, examples, read_examples(network, series, validation),
      {count("epochs"), count("batch_size"), count("epoch_size"), count("patience"),
       Rcpp::as<double>(schedule["learning_rate"]), Rcpp::as<bool>(schedule["anneal"]),
       Rcpp::as<double>(schedule["averaging"]), Rcpp::as<double>(schedule["largest_norm"]), start},
      bind::seed(seed), bind::executor(executor));
  return Rcpp::List::create(
      Rcpp::Named("parameters") = bind::from_vector(trained.parameters.cast<double>()),
      Rcpp::Named("training_loss") = trained.training_loss,
      Rcpp::Named("validation_loss") = trained.validation_loss,
      Rcpp::Named("diverged") = trained.diverged);
}

// For each draw of the weights, a matrix with a row for each window and a column for each output.
// [[Rcpp::export(rng = false)]]
Rcpp::List network_predict_cpp(const Rcpp::List& network, const Rcpp::NumericVector& parameters,
                               const Rcpp::NumericMatrix& x, const Rcpp::List& windows, int draws,
                               double seed, const Rcpp::List& executor) {
  const nn::Matrix series = read_series(x);
  nn::Network built = read_network(network, series);
  const nn::Examples examples = read_examples(network, series, windows);
  const nn::Vector values = read_parameters(parameters, built);
  Rcpp::List out(draws);
  for (int draw = 0; draw < draws; ++draw) {
    cyclelife::RandomStream random(bind::seed(seed), draw);
    const nn::Matrix found = built.predict(values, examples, random, bind::executor(executor));
    out[draw] = bind::from_matrix(found.transpose().cast<double>());
  }
  return out;
}

// Lets the tests check the gradient: the loss on all windows, followed by it.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector probe_network_cpp(const Rcpp::List& network,
                                      const Rcpp::NumericVector& parameters,
                                      const Rcpp::NumericMatrix& x, const Rcpp::List& windows) {
  const nn::Matrix series = read_series(x);
  nn::Network built = read_network(network, series);
  const nn::Examples examples = read_examples(network, series, windows);
  std::vector<std::size_t> all(examples.starts.size());
  std::iota(all.begin(), all.end(), 0);
  cyclelife::RandomStream random(1, 0);
  nn::Vector gradient;
  const double loss = built.loss_and_gradient(read_parameters(parameters, built), examples, all,
                                              random, {}, gradient);
  Rcpp::NumericVector out = bind::from_vector(gradient.cast<double>());
  out.push_front(loss);
  return out;
}
