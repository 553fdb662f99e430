#ifndef CYCLELIFE_BIND_TRP_H
#define CYCLELIFE_BIND_TRP_H

#include <map>
#include <string>
#include <vector>

#include "bind_eigen.h"
#include "cyclelife/trp/frailty.h"

namespace cyclelife::bind {

inline trp::Family read_family(const Rcpp::List& family) {
  // The constant trend and the exponential renewal are their general forms with a fixed parameter.
  const std::map<std::string, trp::TrendKind> trends{{"loglinear", trp::TrendKind::kLogLinear},
                                                     {"constant", trp::TrendKind::kLogLinear},
                                                     {"power", trp::TrendKind::kPower}};
  const std::map<std::string, trp::RenewalKind> renewals{
      {"normal", trp::RenewalKind::kNormal},
      {"lognormal", trp::RenewalKind::kLognormal},
      {"weibull", trp::RenewalKind::kWeibull},
      {"exponential", trp::RenewalKind::kWeibull},
      {"gamma", trp::RenewalKind::kGamma}};
  return {trends.at(Rcpp::as<std::string>(family["trend"])),
          renewals.at(Rcpp::as<std::string>(family["renewal"]))};
}

// The list that R's trp_problem() builds, checked so that a damaged fit cannot be read past its
// end. `extra` parameters may follow the model's.
struct Problem {
  trp::Model model;
  trp::Paths paths;
  Eigen::VectorXd parameters;
  std::vector<double> variances;  // of the frailty, if there is one

  Problem(const Rcpp::List& problem, const Rcpp::NumericVector& at, int extra = 0)
      : parameters(to_vector(at)) {
    const std::map<std::string, trp::Link> links{
        {"log", trp::Link::kLog}, {"identity", trp::Link::kIdentity}, {"mean", trp::Link::kMean}};
    const Rcpp::List design = problem["design"];
    model = {read_family(problem["family"]),
             links.at(Rcpp::as<std::string>(problem["link"])),
             {to_matrix(design["a"]), to_matrix(design["b"]), to_matrix(design["c"])}};
    if (problem.containsElementNamed("continues"))
      model.continues = Rcpp::as<std::vector<bool>>(problem["continues"]);
    if (problem.containsElementNamed("variances"))
      variances = Rcpp::as<std::vector<double>>(problem["variances"]);
    const Rcpp::IntegerVector unit = problem["unit"];
    const Rcpp::NumericVector length = problem["length"];
    const Rcpp::IntegerVector status = problem["status"];
    const Eigen::Index units = model.design[0].rows();
    require(length.size() == unit.size() && status.size() == unit.size() &&
            model.design[1].rows() == units && model.design[2].rows() == units &&
            parameters.size() == model.parameter_count() + extra);
    paths.resize(static_cast<std::size_t>(units));
    require(model.continues.empty() || model.continues.size() == paths.size());
    for (R_xlen_t i = 0; i < unit.size(); ++i) {
      require(unit[i] >= 1 && unit[i] <= units && status[i] >= 0 && status[i] <= 2);
      paths[static_cast<std::size_t>(unit[i]) - 1].push_back(
          {length[i], static_cast<trp::GapStatus>(status[i])});
    }
  }

  // Given the paths, and the first of the variances.
  std::vector<trp::Process> own_processes() const {
    return trp::own_processes(model, paths, parameters, variances.empty() ? 0 : variances[0]);
  }
};

// The rows of a matrix with columns a, b and spread.
inline std::vector<trp::Process> read_processes(const Rcpp::List& family,
                                                const Rcpp::NumericMatrix& parameters) {
  require(parameters.ncol() == 3);
  const trp::Family kind = read_family(family);
  std::vector<trp::Process> processes;
  processes.reserve(parameters.nrow());
  for (int row = 0; row < parameters.nrow(); ++row) {
    processes.push_back({kind, parameters(row, 0), parameters(row, 1), parameters(row, 2)});
  }
  return processes;
}

inline Rcpp::List write_derivatives(const cyclelife::Derivatives& at) {
  return Rcpp::List::create(Rcpp::Named("value") = at.value,
                            Rcpp::Named("gradient") = bind::from_vector(at.gradient),
                            Rcpp::Named("hessian") = bind::from_matrix(at.hessian));
}

inline Rcpp::List write_maximum(const Maximum& best) {
  return Rcpp::List::create(Rcpp::Named("parameters") = from_vector(best.parameters),
                            Rcpp::Named("at") = write_derivatives(best.at),
                            Rcpp::Named("convergence") = static_cast<int>(best.convergence),
                            Rcpp::Named("steps") = best.steps);
}

// Maximises on the main thread, where the user can interrupt each step.
inline Rcpp::List climb(const Eigen::VectorXd& start, double tolerance,
                        const Objective& objective) {
  const Objective watched = [&](const Eigen::VectorXd& at, Derivatives& out) {
    Rcpp::checkUserInterrupt();
    objective(at, out);
  };
  return write_maximum(maximise(watched, start, tolerance));
}

}  // namespace cyclelife::bind

#endif
