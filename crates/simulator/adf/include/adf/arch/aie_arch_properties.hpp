// What libraries ask about the device at compile time.
#pragma once

#include <espalier/core/config.hpp>

constexpr int get_input_streams_core_module() { return espalier::is_aie1 ? 2 : 1; }
constexpr int get_output_streams_core_module() { return espalier::is_aie1 ? 2 : 1; }

namespace adf {
using ::get_input_streams_core_module, ::get_output_streams_core_module;
}
