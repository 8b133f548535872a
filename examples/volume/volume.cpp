#include "volume.h"

void volume(Input& in, Output& out) {
  for (unsigned i = 0; i < samples; ++i) out.data()[i] = (in.data()[i] * gain) >> 8;
}
