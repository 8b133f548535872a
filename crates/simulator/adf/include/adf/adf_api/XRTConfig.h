// Graph files that also serve as the board's host program include this. A simulated graph needs no device.
#pragma once

#include <adf.h>

namespace adf {
template <typename Device, typename Uuid> return_code registerXRT(const Device &, const Uuid &) {
  graph::espalier_is_under_xrt = true;
  return ok;
}
} // namespace adf
