// Our own kernels, with the sizes and types of those in the benchmark tables of AMD's DSP library.
#pragma once
#include <adf.h>

template <class T, unsigned Size, unsigned Margin = 0>
using Input = adf::input_buffer<T, adf::extents<Size>, adf::margin<Margin>>;
template <class T, unsigned Size>
using Output = adf::output_buffer<T, adf::extents<Size>>;

template <class Data, class Tap, unsigned Taps>
void fir(Input<Data, 256, Taps>& in, Output<Data, 256>& out);

template <class Data, unsigned Points>
void fft(Input<Data, Points>& in, Output<Data, Points>& out);
