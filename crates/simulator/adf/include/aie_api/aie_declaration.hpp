// Kernels include this name; types.hpp has what they expect of it.
#pragma once

#include "types.hpp"
