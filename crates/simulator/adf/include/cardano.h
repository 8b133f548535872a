// The name of adf.h and of its namespace in the first releases.
#pragma once

#include <adf.h>

namespace cardano = adf;
