// The graph API. Kernel sources go without it unless they need it, which keeps its short names out of their way.
#pragma once

#include <adf/graph/graph.h>
#include <adf/graph/io.h>
#include <adf/graph/location.h>
#include <adf/graph/process.h>
#include <adf/graph/routing.h>

// Graph files rely on adf.h for these.
#include <algorithm>
#include <cmath>
#include <complex>
#include <cstring>
#include <fstream>
#include <iostream>
#include <map>
#include <memory>
#include <sstream>
#include <tuple>
#include <unistd.h>

// Projects that say `using namespace adf` also use these without `std::`.
namespace adf {
using std::cerr, std::cout, std::endl, std::ifstream, std::ofstream, std::string, std::stringstream, std::to_string;
using std::vector;
} // namespace adf

// Projects write `adf::runtime<ratio>` with no `using` at all.
using std::ratio;
