#pragma once

#include <adf.h>

using Recent = adf::input_circular_buffer<int16, adf::extents<16>, adf::margin<16>>;

void difference(Recent& in, output_cascade<acc48>* out);
template <unsigned Lanes>
void halve(input_cascade<acc48>* in, output_stream<int16>* out);
void quarter(input_stream<int16>* in, output_window<int16>* out);
