#include "check.h"

void multiplications() {
  const auto a = any<v64int8>();
  const auto b = any<v64uint8>();
  const auto h = any<v32int16>(), g = any<v32int16>();
  const auto c = any<v16cint16>(), d = any<v16cint16>();
  const auto x = any<v32bfloat16>(), y = any<v32bfloat16>();
  const auto acc = any<v16acc64>();
  const auto total = any<v16accfloat>();
  LANES(mul_4x8_8x8(a, b), SUM(8, at(a, i / 8 * 8 + k) * at(b, 8 * k + i % 8)));
  LANES(negmul_conv_32x8(a, b), Exact() - SUM(8, at(a, i + k) * at(b, k)));
  LANES(msc_elem_16_2(h, g, acc), at(acc, i) - at(h, i) * at(g, i) - at(h, 16 + i) * at(g, 16 + i));
  LANES(mac_4x4_4x4_conf(h, g, acc, 0, 1, 1, 1),
        Exact() - at(acc, i) * 65536 - SUM(4, at(h, i / 4 * 4 + k) * at(g, 4 * k + i % 4)));
  LANES(mul_elem_8_2(c, d), at(c, i) * at(d, i) + at(c, 8 + i) * at(d, 8 + i));
  LANES(mac_4x8_8x4(x, y, total), at(total, i) + SUM(8, Exact(float(x[i / 4 * 8 + k]) * float(y[4 * k + i % 4]))));
  LANES(mac_elem_16_2_conf(x, y, total, 1, 0, 0), float(x[i]) * float(y[i]) + float(x[16 + i]) * float(y[16 + i]));
}

void moves() {
  const auto a = any<v32int16>(), b = any<v32int16>();
  LANES(shuffle(a, b, T16_2x32_hi), (i % 2 ? b : a)[16 + i / 2]);
  LANES(shuffle(a, b, DINTLV_lo_16o32), i < 16 ? a[2 * i] : b[2 * i - 32]);
  LANES(shuffle(a, T16_4x8), a[i % 4 * 8 + i / 4]);
  LANES(shift(a, b, 5), i < 27 ? a[i + 5] : b[i - 27]);
  LANES(sel(a, b, lt(a, b)), max(a, b)[i]);
  LANES(min(a, b), a[i] < b[i] ? a[i] : b[i]);
  LANES(sub(a, broadcast_s16(3)), int16(a[i] - 3));
  LANES(insert(a, 1, extract_v16int16(b, 0)), i < 16 ? a[i] : b[i - 16]);
  LANES(insert(set_v64int16(1, a), 0, 9), i == 0 ? 9 : i < 32 ? 0 : a[i - 32]);
  LANES(lsrs(sups(a, 4), 5), a[i] >> 1);
  LANES(srs_to_v16int32(ups_to_v16acc64(extract_v16int16(a, 1), 8), 0), a[16 + i] * 256);
  set_satmode(1);
  LANES(ussrs(sups(a, 0), 0), a[i] < 0 ? 0 : a[i] > 255 ? 255 : a[i]);
  CHECK(float(to_v16bfloat16(v16accfloat{{-1.001f}})[0]) == -1.0078125f);
}

int main() {
  multiplications();
  moves();
  return report();
}
