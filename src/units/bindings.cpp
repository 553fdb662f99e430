// The bindings as one unit of compilation; see Makevars.
#include "../bind_conformal.cpp"
#include "../bind_core.cpp"
#include "../bind_decision.cpp"
#include "../bind_degradation.cpp"
#include "../bind_degradation_drawn.cpp"
#include "../bind_degradation_units.cpp"
#include "../bind_duty.cpp"
#include "../bind_features.cpp"
#include "../bind_filter.cpp"
#include "../bind_fit.cpp"
#include "../bind_forest.cpp"
#include "../bind_gp.cpp"
#include "../bind_legacy.cpp"
#include "../bind_nn.cpp"
#include "../bind_read.cpp"
#include "../bind_repairable.cpp"
#include "../bind_trp.cpp"

// The generated file would include all of Eigen through this header, and uses none of it.
#define RcppEigen__RcppEigen__h
#include "../RcppExports.cpp"
