#include <adf.h>

void accumulate(input_stream<int32> *in, output_stream<int32> *out) {
  static int32 total = 0;
  total += readincr(in);
  writeincr(out, total);
}
