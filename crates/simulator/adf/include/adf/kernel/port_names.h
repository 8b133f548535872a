// The older spelling of port types, such as input_window_cint16.
#pragma once

#include <adf/kernel/ports.h>
#include <espalier/core.hpp>

#define ESPALIER_STREAM_NAMES(type)                 \
  using input_stream_##type = input_stream<type>;   \
  using output_stream_##type = output_stream<type>; \
  using input_cascade_##type = input_cascade<type>; \
  using output_cascade_##type = output_cascade<type>;

#define ESPALIER_PORT_NAMES(type)                 \
  ESPALIER_STREAM_NAMES(type)                     \
  using input_window_##type = input_window<type>; \
  using output_window_##type = output_window<type>;

ESPALIER_PORT_NAMES(int8)
ESPALIER_PORT_NAMES(int16)
ESPALIER_PORT_NAMES(int32)
ESPALIER_PORT_NAMES(int64)
ESPALIER_PORT_NAMES(uint8)
ESPALIER_PORT_NAMES(uint16)
ESPALIER_PORT_NAMES(uint32)
ESPALIER_PORT_NAMES(uint64)
ESPALIER_PORT_NAMES(cint16)
ESPALIER_PORT_NAMES(cint32)
ESPALIER_PORT_NAMES(float)
ESPALIER_PORT_NAMES(cfloat)
ESPALIER_PORT_NAMES(bfloat16)
ESPALIER_STREAM_NAMES(acc32)
ESPALIER_STREAM_NAMES(acc48)
ESPALIER_STREAM_NAMES(acc64)
ESPALIER_STREAM_NAMES(acc80)
// AMD's DSP library declares, for each generation, the names that only the other has.
#if __AIE_ARCH__ == 10
ESPALIER_STREAM_NAMES(cacc48)
#else
ESPALIER_STREAM_NAMES(cacc64)
#endif
ESPALIER_STREAM_NAMES(cacc80)
ESPALIER_STREAM_NAMES(accfloat)
ESPALIER_STREAM_NAMES(caccfloat)

#undef ESPALIER_PORT_NAMES
#undef ESPALIER_STREAM_NAMES
