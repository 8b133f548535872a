#include <adf.h>

#include <aie_api/aie.hpp>

void twice(adf::input_buffer<int32>& in, adf::output_buffer<int32>& out) {
  const auto block = aie::load_v<32>(in.data());
  aie::store_v(out.data(), aie::add(block, block));
}
