// Printing, and unrolled loops.
#pragma once

#include "aie.hpp"
#include "loops.hpp"
#include "print.hpp"
