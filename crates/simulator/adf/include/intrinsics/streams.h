// Streams by their number, and the cascade.
#pragma once

#include <adf/kernel/streams.h>

#include "operands.h"
#include "register_names.h"

namespace espalier::intrinsics {

/// The TLAST of the word last read from each input stream.
__attribute__((visibility("hidden"))) inline bool last_word_read[2];

template <class T>
ESPALIER_INLINE T stream_get(int number) {
  const auto body = [](int number) { return read_value<T>(input_stream_port(number), &last_word_read[number & 1]); };
  return cost::effect<Unit::StreamRead, stream_words<T>>(body, number);
}

template <class T>
ESPALIER_INLINE void stream_put(int number, const T& value, bool last) {
  const auto body = [](int number, const T& value, bool last) { write_value(output_stream_port(number), value, last); };
  cost::effect<Unit::StreamWrite, stream_words<T>>(body, number, value, last);
}

template <class T>
ESPALIER_INLINE T cascade_get() {
  return cost::effect<Unit::CascadeRead, cascade_beats<T>>([] { return read_cascade<T>(input_cascade_port()); });
}

}  // namespace espalier::intrinsics

template <espalier::intrinsics::Register R>
ESPALIER_INLINE void put_mcd(const R& value) {
  using namespace espalier::intrinsics;
  const auto body = [](const operand_t<R>& value) { espalier::write_cascade(espalier::output_cascade_port(), value); };
  espalier::cost::effect<Unit::CascadeWrite, espalier::cascade_beats<operand_t<R>>>(body, operand(value));
}

#define ESPALIER_CASCADE_GET(type)                    \
  template <class = void>                             \
  ESPALIER_INLINE type get_scd_##type() {             \
    return espalier::intrinsics::cascade_get<type>(); \
  }
ESPALIER_EACH_REGISTER(ESPALIER_CASCADE_GET)
#undef ESPALIER_CASCADE_GET

#if __AIE_ARCH__ == 10

#define ESPALIER_STREAM_GET(name, type) \
  ESPALIER_INLINE type name(int number) { return espalier::intrinsics::stream_get<type>(number); }
ESPALIER_STREAM_GET(get_ss, int32)
ESPALIER_STREAM_GET(getf_ss, float)
ESPALIER_STREAM_GET(getc_ss, cint16)
ESPALIER_STREAM_GET(get_wss, v4int32)
ESPALIER_STREAM_GET(getb_wss, v16int8)
ESPALIER_STREAM_GET(getub_wss, v16uint8)
ESPALIER_STREAM_GET(getf_wss, v4float)
ESPALIER_STREAM_GET(getc_wss, v4cint16)
#undef ESPALIER_STREAM_GET

ESPALIER_INLINE int get_ss_tlast(int number) { return espalier::intrinsics::last_word_read[number & 1]; }
ESPALIER_INLINE int get_ss0_tlast() { return get_ss_tlast(0); }
ESPALIER_INLINE int get_ss1_tlast() { return get_ss_tlast(1); }

template <class T>
ESPALIER_INLINE void put_ms(int number, T value, int last = 0) {
  static_assert(sizeof value <= 4, "put_ms writes 32 bits");
  espalier::intrinsics::stream_put(number, value, last);
}

template <class T, unsigned N>
ESPALIER_INLINE void put_wms(int number, const espalier::native_vector<T, N>& value, int last = 0) {
  static_assert(sizeof(value) == 16, "put_wms writes 128 bits");
  espalier::intrinsics::stream_put(number, value, last);
}

ESPALIER_INLINE v8acc48 get_scd() { return get_scd_v8acc48(); }
ESPALIER_INLINE v4cacc48 getc_scd() { return get_scd_v4cacc48(); }
ESPALIER_INLINE v4acc80 getl_scd() { return get_scd_v4acc80(); }
ESPALIER_INLINE v2cacc80 getlc_scd() { return get_scd_v2cacc80(); }
ESPALIER_INLINE v8float getf_scd() { return get_scd_v8float(); }
ESPALIER_INLINE v4cfloat getfc_scd() { return get_scd_v4cfloat(); }

#else

ESPALIER_INLINE int get_ss() { return espalier::intrinsics::stream_get<int32>(0); }
ESPALIER_INLINE int get_ss_int() { return get_ss(); }
ESPALIER_INLINE unsigned get_ss_uint() { return get_ss(); }
ESPALIER_INLINE float get_ss_float() { return espalier::intrinsics::stream_get<float>(0); }
ESPALIER_INLINE cint16 get_ss_cint16() { return espalier::intrinsics::stream_get<cint16>(0); }

ESPALIER_INLINE int get_ss(bool& last) {
  const int word = get_ss();
  last = espalier::intrinsics::last_word_read[0];
  return word;
}

#define ESPALIER_STREAM_GET(type)                     \
  template <class = void>                             \
  ESPALIER_INLINE type get_ss_##type() {              \
    return espalier::intrinsics::stream_get<type>(0); \
  }
ESPALIER_EACH_VECTOR(ESPALIER_STREAM_GET)
#undef ESPALIER_STREAM_GET

template <class T>
ESPALIER_INLINE void put_ms(const T& value, int last = 0) {
  espalier::intrinsics::stream_put(0, value, last);
}

ESPALIER_INLINE v16acc32 get_scd() { return get_scd_v16acc32(); }

#endif
