// The degradation model's sampler as one unit of compilation; see Makevars.
#include "../degradation/chain.cpp"
#include "../degradation/group.cpp"
#include "../degradation/laplace.cpp"
#include "../degradation/metric.cpp"
#include "../degradation/sample.cpp"
#include "../degradation/start.cpp"
#include "../degradation/sudden.cpp"
#include "../degradation/unit.cpp"
