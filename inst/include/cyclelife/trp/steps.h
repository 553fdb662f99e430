#ifndef CYCLELIFE_TRP_STEPS_H
#define CYCLELIFE_TRP_STEPS_H

#include <Eigen/Core>
#include <vector>

#include "cyclelife/trp/model.h"

// Step stress, for the log-linear trend. At time t the trend is a exp(wear), where a is that of the
// present stress and the wear is the integral of b up to t. So a step is a process that starts
// afresh, with its a multiplied by exp(wear).
namespace cyclelife::trp {

// The wear that a step adds.
double step_wear(const Process& process, const Path& path);

// Each row's process, with the wear of its unit's earlier steps.
std::vector<Process> worn_processes(const Model& model, const Paths& paths,
                                    const Eigen::VectorXd& parameters);

// Adds one unit's log-likelihood to `out`, with the log of its trend raised by `shift`.
void add_steps(const Model& model, const Paths& paths, const Eigen::VectorXd& parameters,
               Steps steps, double shift, Derivatives& out);

// Redraws one unit's paths from the unworn `processes`, whose trends are multiplied by `factor`.
// False if a process is out of range, or its trend dies out.
bool redraw_steps(const std::vector<Process>& processes, Steps steps, double factor, Paths& paths,
                  RandomStream& random);

}  // namespace cyclelife::trp

#endif
