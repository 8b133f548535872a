// The lists of native types, for the intrinsics that carry a type in their name.
#pragma once

#include <espalier/core.hpp>

#define ESPALIER_EACH_SIZE(X, type, a, b, c, d) X(v##a##type) X(v##b##type) X(v##c##type) X(v##d##type)

#define ESPALIER_EACH_COMMON_VECTOR(X)          \
  ESPALIER_EACH_SIZE(X, int8, 16, 32, 64, 128)  \
  ESPALIER_EACH_SIZE(X, uint8, 16, 32, 64, 128) \
  ESPALIER_EACH_SIZE(X, int16, 8, 16, 32, 64)   \
  ESPALIER_EACH_SIZE(X, uint16, 8, 16, 32, 64)  \
  ESPALIER_EACH_SIZE(X, int32, 4, 8, 16, 32)    \
  ESPALIER_EACH_SIZE(X, uint32, 4, 8, 16, 32)   \
  ESPALIER_EACH_SIZE(X, int64, 2, 4, 8, 16)     \
  ESPALIER_EACH_SIZE(X, cint16, 4, 8, 16, 32)   \
  ESPALIER_EACH_SIZE(X, cint32, 2, 4, 8, 16)    \
  ESPALIER_EACH_SIZE(X, cint64, 1, 2, 4, 8)     \
  ESPALIER_EACH_SIZE(X, float, 4, 8, 16, 32)    \
  ESPALIER_EACH_SIZE(X, cfloat, 2, 4, 8, 16)

#if __AIE_ARCH__ == 10
#define ESPALIER_EACH_VECTOR(X) ESPALIER_EACH_COMMON_VECTOR(X)
#define ESPALIER_EACH_ACCUMULATOR(X)          \
  ESPALIER_EACH_SIZE(X, acc48, 8, 16, 32, 64) \
  ESPALIER_EACH_SIZE(X, cacc48, 4, 8, 16, 32) \
  ESPALIER_EACH_SIZE(X, acc80, 2, 4, 8, 16)   \
  ESPALIER_EACH_SIZE(X, cacc80, 1, 2, 4, 8)
#else
#define ESPALIER_EACH_VECTOR(X)                  \
  ESPALIER_EACH_COMMON_VECTOR(X)                 \
  ESPALIER_EACH_SIZE(X, int4, 32, 64, 128, 256)  \
  ESPALIER_EACH_SIZE(X, uint4, 32, 64, 128, 256) \
  ESPALIER_EACH_SIZE(X, bfloat16, 8, 16, 32, 64)
#define ESPALIER_EACH_ACCUMULATOR(X)          \
  ESPALIER_EACH_SIZE(X, acc32, 8, 16, 32, 64) \
  ESPALIER_EACH_SIZE(X, acc64, 4, 8, 16, 32)  \
  ESPALIER_EACH_SIZE(X, cacc64, 2, 4, 8, 16)  \
  ESPALIER_EACH_SIZE(X, accfloat, 8, 16, 32, 64)
#endif

#define ESPALIER_EACH_REGISTER(X) ESPALIER_EACH_VECTOR(X) ESPALIER_EACH_ACCUMULATOR(X)
