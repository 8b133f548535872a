#pragma once

#include <adf.h>

constexpr unsigned samples = 256;
constexpr int16 gain = 192;  // in 256ths

using Input = adf::input_buffer<int16, adf::extents<samples>>;
using Output = adf::output_buffer<int16, adf::extents<samples>>;

void volume(Input& in, Output& out);
