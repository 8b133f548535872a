#pragma once

#include <adf.h>

#include "workloads.h"

using Input = adf::input_buffer<Sample, adf::extents<block>, adf::margin<margin_samples>>;
using Output = adf::output_buffer<Sample, adf::extents<block>>;

/// Works through the block `rounds` times.
void process(Input& in, Output& out, int rounds);
