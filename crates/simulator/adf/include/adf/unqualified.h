// Some projects use the API's names without `adf::`. The build driver adds this for a source that fails without it.
#pragma once

#include <adf/graph.h>

using namespace adf;
