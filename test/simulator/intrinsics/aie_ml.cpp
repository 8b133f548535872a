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

void multiplication_forms() {
  const auto a = any<v64int8>(), b = any<v64int8>();
  const auto h = any<v32int16>(), g = any<v32int16>();
  const auto w = any<v16int32>(), u = any<v16int32>();
  const auto c = any<v16cint16>(), d = any<v16cint16>();
  const auto e = any<v8cint32>();
  const auto acc = any<v16acc64>(), other = any<v16acc64>();
  const auto pairs = [&](int i) { return at(h, i) * at(g, i) + at(h, 16 + i) * at(g, 16 + i); };
  LANES(mul_4x8_8x8(a, false, b, true), SUM(8, Exact(uint8(a[i / 8 * 8 + k])) * at(b, 8 * k + i % 8)));
  LANES(mul_conv_4x4_8ch(a, b), SUM(4, at(a, i + 8 * k) * at(b, 8 * k + i % 8)));
  LANES(mul_conv_8x8_4ch(a, b), SUM(8, at(a, i + 4 * k) * at(b, 4 * k + i % 4)));
  LANES(mul_4x4_4x4_2ch(h, b), SUM(4, at(h, i / 8 * 8 + 2 * k + i % 2) * at(b, 8 * k + i % 8)));
  LANES(mul_elem_16_2(w, u, h), at(w, i) * at(h, i) + at(u, i) * at(h, 16 + i));
  LANES(negmac_elem_16_2(h, g, acc), Exact() - at(acc, i) - pairs(i));
  LANES(negmsc_elem_16_2(h, g, acc), pairs(i) - at(acc, i));
  LANES(addmsc_elem_16_2(h, g, acc, other), at(acc, i) + at(other, i) - pairs(i));
  LANES(submac_elem_16_2(h, g, acc, other), at(acc, i) - at(other, i) + pairs(i));
  LANES(addmac_elem_16_2_conf(h, true, g, true, acc, other, 0, 1, 1, 1, 0), at(other, i) - at(acc, i) * 65536 - pairs(i));
  LANES(mul_elem_8_cn(e, d), at(e, i).conj() * at(d, i));
  LANES(mul_elem_8_nc(e, d), at(e, i) * at(d, i).conj());
  LANES(mul_elem_8_cc(e, d), at(e, i).conj() * at(d, i).conj());
  LANES(mul_elem_8_2_conf(c, d, OP_TERM_NEG_COMPLEX_CONJUGATE_Y, 0),
        at(c, i) * at(d, i).conj() + at(c, 8 + i) * at(d, 8 + i).conj());
  LANES(add_conf(acc, other, 0, 1, 0, 1), at(acc, i) * 65536 - at(other, i));
  LANES(negsub(acc, other), at(other, i) - at(acc, i));

  const auto x = any<v16float>(), y = any<v16float>();
  LANES(mac_elem_16_conf(x, x, mul_elem_16_conf(x, y, 1), 0, 0, 0), x[i] * x[i] - x[i] * y[i]);
  // Of 1 + 2^-9 squared, the lowest accuracy leaves out the product of the two second pieces.
  const auto fine = broadcast_float(1 + 0x1p-9f);
  CHECK(mul_elem_16_accuracy_low(fine, fine).lane[3] == 1 + 0x1p-8f);
  CHECK(mul_elem_16_accuracy_fast(fine, fine).lane[3] == 1 + 0x1p-8f + 0x1p-18f);
}

void flags_and_signs() {
  const auto a = any<v32int16>(), b = any<v32int16>();
  unsigned bits;
  LANES(addsub(a, b, 0xaaaaaaaa), int16(i % 2 ? a[i] - b[i] : a[i] + b[i]));
  LANES(max_lt(a, b, false, bits), uint16(a[i]) < uint16(b[i]) ? b[i] : a[i]);
  EACH(i, 32) CHECK((bits >> i & 1) == (uint16(a[i]) < uint16(b[i])));
  LANES(neg_gtz(a, bits), int16(-a[i]));
  CHECK(bits == gtz(a) && (bits | ltz(a) | eqz(a)) == ~0u && ltz(a, false) == 0);
  LANES(shiftl_elem(a, 7), i == 31 ? 7 : a[i + 1]);
  LANES(shiftr_elem(a, 7), i == 0 ? 7 : a[i - 1]);
  LANES(shuffle(a, b, 18), (i % 2 ? b : a)[i / 2]);
  LANES(shuffle(a, 38), a[i ^ 1]);
  static_assert(T256_2x2_hi == 11 && T32_4x4 == 34 && T8_4x8 == 47 && clb(1) == 31 && clb(-2) == 31 && clb(~0u) == 0);
  LANES(srs_to_v32int8_conf(sups(a, 0), 6, false, 1, rnd_ceil), int8(a[i] < 0 ? 0 : a[i] > 255 * 64 ? 255 : (a[i] + 63) / 64));
  LANES(bfloat16_to_int(extract_v16bfloat16(broadcast_bfloat16(-1.25f), 0), 1), -3);
}

void addressing() {
  int cells[64], *cell = cells;
  dims_3d_t walk = dims_3d_from_steps(2, 1, 3, 8, 2);
  EACH(i, 12) {
    CHECK(cell - cells == i % 2 + i / 2 % 3 * 8 + i / 6 * 2);
    cell = add_3d_ptr(cell, walk);
  }
  addr_t count = 0;
  cell = cells;
  EACH(i, 4) cell = add_2d_byte(cell, 40, 2, count, 4);
  CHECK(cell - cells == 13);

  alignas(32) int32 table[32];
  v16int32 offsets;
  EACH(i, 32) table[i] = 100 + i / 8 * 4 + i % 4;
  EACH(i, 16) offsets[i] = (15 - i) * 8;
  v32int16 low, high;
  load_lut_2x_int16(table, table, offsets, low, high);
  LANES(shuffle(v16int32(low), v16int32(high), T32_16x2_lo), 115 - i);
}

int main() {
  multiplication_forms();
  flags_and_signs();
  addressing();
  multiplications();
  moves();
  return report();
}
