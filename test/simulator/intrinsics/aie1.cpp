#include "check.h"

// Parameters that are known to give a plain filter or matrix product, against that product.
void filters() {
  const auto x = any<v64int16>();
  const auto z = any<v16int16>();
  LANES(mul8(x, 4, 0x03020100, 2, 0x2110, z, 3, 0, 1), SUM(4, at(x, 4 + i + k) * at(z, 3 + k)));
  LANES(mul16(x, 60, 0x03020100, 0x07060504, 0x3221, z, 0, 0, 0, 2), SUM(2, at(x, 61 + i + k) * at(z, 2 * k)));
  LANES(mul8_sym(x, 0, 0x03020100, 2, 0x2110, 6, 0x1201, z, 0, 0, 1),
        SUM(4, (at(x, i + k) + at(x, i + 7 - k)) * at(z, k)));
  LANES(mul8_sym_uct(x, 0, 0x03020100, 2, 0x2110, 6, 0x1201, 3, 5, z, 0, 0, 1),
        i < 8 ? SUM(4, (at(x, i + k) + at(x, i + 7 - k)) * at(z, k)) : at(x, i - 8 + 4) * 32);
  LANES(mul16(ext_x(x, 0), 0, 0x73727170, 0x77767574, 0x3120, 0, 0x73727170, 0x77767574, 0x3120),
        at(x, i) * at(x, i) + at(x, i + 16) * at(x, i + 16));

  const auto c = any<v32cint16>();
  const auto d = any<v16cint16>();
  const auto w = any<v8cint16>();
  const auto acc = any<v4cacc48>();
  LANES(mac4(acc, c, 30, 0x6420, 1, z, 2, 0, 1), at(acc, i) + SUM(4, at(c, 30 + 2 * i + k) * at(z, 2 + k)));
  LANES(msc4_antisym(acc, d, 1, 0x3210, 1, ext_hi(c), 9, z, 0, 0, 1),
        at(acc, i) - SUM(4, (at(d, 1 + i + k) - at(c, 16 + 9 + i - k)) * at(z, k)));
  LANES(mul4_sym_ct(c, 3, 0x3210, 2, 15, 6, z, 0, 0, 1),
        SUM(3, (at(c, 3 + i + 2 * k) + at(c, 15 + i - 2 * k)) * at(z, k)) + at(c, 9 + i) * at(z, 3));
  LANES(mul4_sym_ct(c, 0, 0x3210, 2, 1, w, 0, 0, 1), (at(c, i) + at(c, i + 2)) * at(w, 0) + at(c, i + 1) * at(w, 1));
  LANES(negmul8_cn(c, 1, 0x76543210, w, 0, 0x01234567), Exact() - at(c, 1 + i).conj() * at(w, 7 - i));
  LANES(mul8_nc(c, 1, 0x76543210, w, 0, 0x76543210), at(c, 1 + i) * at(w, i).conj());
  LANES(mul8_cc(c, 1, 0x76543210, w, 0, 0x76543210), (at(c, 1 + i) * at(w, i)).conj());
  LANES(mul8_c(x, 1, 0x76543210, 8, w, 0, 0, 1), SUM(2, at(x, 1 + i + 8 * k) * at(w, k).conj()));
}

void wide() {
  auto x = any<v32int32>();
  auto z = any<v8int32>();
  x[0] = x[1] = x[2] = z[0] = z[1] = INT32_MIN;
  const auto s = any<v16int16>();
  const auto c = any<v8cint32>();
  const auto w = any<v4cint32>();
  LANES(lmul4_sym(x, 0, 0x3210, 1, 2, z, 0, 0, 1), SUM(2, (at(x, i + k) + at(x, 2 + i - k)) * at(z, k)));
  LANES(lmul8(x, 3, 0x76543210, 1, s, 1, 0, 1), SUM(2, at(x, 3 + i + k) * at(s, 1 + k)));
  LANES(lmul2(c, 1, 0x20, w, 0, 0x31), at(c, 1 + 2 * i) * at(w, 1 + 2 * i));
  LANES(lmul4(x, 0, 0x3210, 4, 8, 0x3210, 1), SUM(2, at(x, i + 4 * k) * at(x, 8 + i + k)));
  LANES(lmul8_abs(x, 0, 0x76543210, z, 2, 0), Exact(x[i] < 0 ? -int64(x[i]) : x[i]) * at(z, 2));
  LANES(lmul8_max(x, 0, 0x76543210, 8, z, 2, 0), Exact(x[i] > x[8 + i] ? x[i] : x[8 + i]) * at(z, 2));
  LANES(lmul8_maxdiff(x, 0, 0x76543210, 8, z, 2, 0), (x[i] > x[8 + i] ? at(x, i) - at(x, 8 + i) : Exact()) * at(z, 2));
}

void matrices() {
  const auto a = any<v32int8>();
  const auto b = any<v64uint8>();
  const auto tall = any<v128int8>();
  const auto h = any<v32int16>();
  LANES(mul16(b, 0, 0, 8, 0x3120, a, 0, 0xcc884400, 2, 0x3210), SUM(8, at(a, i / 4 * 8 + k) * at(b, 4 * k + i % 4)));
  LANES(mul16(b, 0, 0x11101110, 16, 0x3120, a, 0, 0x44440000, 2, 0x3210),
        SUM(8, at(a, i / 8 * 8 + k) * at(b, 8 * k + i % 8)));
  LANES(mul8(tall, 0, 0x11101110, 16, 0x3120, a, 0, 0, 2), SUM(16, at(a, k) * at(tall, 8 * k + i)));
  LANES(mul16(h, 0, 0x02020000, 0x06060404, 2, 0x1010, a, 0, 0x31203120, 0x31203120, 8, 0x3120),
        SUM(4, at(h, i / 4 * 4 + k) * at(a, 4 * k + i % 4)));
}

// UG1079: the offsets 0x24 select 8, 9 and 14, 15, and the square 0x2103 gives 3, 0 and 1, 2.
// Of bytes, 0x24 selects 16 to 19 and 28 to 31.
void worked_indices() {
  v64int16 x;
  v64int8 bytes;
  EACH(i, 64) x[i] = bytes[i] = i;
  const v16int16 weigh{{100, 1}};
  const auto offsets = mul8(x, 0, 0x24, 2, 0x3210, weigh, 0, 0, 1), square = mul8(x, 0, 0, 2, 0x2103, weigh, 0, 0, 1);
  CHECK(offsets.lane[0] == 809 && offsets.lane[1] == 1415);
  CHECK(square.lane[0] == 300 && square.lane[1] == 102);
  const auto narrow = mul16(bytes, 0, 0x24, 8, 0x3210, v32int8{{100, 1}}, 0, 0, 2, 0x1010);
  CHECK(narrow.lane[0] == 1618 && narrow.lane[1] == 1719 && narrow.lane[2] == 2830 && narrow.lane[3] == 2931);
}

// Parameters that the compiler cannot see, against a table that is filled and then permuted block by block.
void random_addressing() {
  EACH(round, 200) {
    const auto x = any<v64int16>();
    const auto z = any<v16int16>();
    const unsigned offsets = draw(), z_offsets = draw(), square = draw() & 0x3333;
    const int start = draw() % 32 * 2, step = (int(draw() % 32) - 16) * 2, z_start = draw() % 16, z_step = draw() % 16;
    int table[8][4];
    EACH(row, 8)
      EACH(column, 4) {
        const int own = offsets >> 4 * row & 15, above = row % 2 ? (offsets >> 4 * (row - 1) & 15) + 1 : 0;
        table[row][column] = start + 2 * (own + above) + column / 2 * step + column % 2;
      }
    for (int row = 0; row < 8; row += 2) {
      for (int column = 0; column < 4; column += 2) {
        const int block[] = {table[row][column], table[row][column + 1], table[row + 1][column],
                             table[row + 1][column + 1]};
        EACH(e, 4) table[row + e / 2][column + e % 2] = block[square >> 4 * e & 3];
      }
    }
    LANES(mul8(x, start, offsets, step, square, z, z_start, z_offsets, z_step),
          SUM(4, at(x, table[i][k]) * at(z, z_start + (z_offsets >> 4 * i & 15) + k * z_step)));
  }
}

void lanewise() {
  const auto x = any<v32int16>(), y = any<v32int16>();
  const auto p = any<v16int32>(), q = any<v16int32>();
  const auto c = any<v16cint16>();
  LANES(shuffle32(x, 0, 0x080a0c0e, 0x00020406, 0x0123), x[31 - i]);
  LANES(upd_elem(v16int32{}, 3, 5, 7), i == 6 ? 5 : i == 7 ? 7 : 0);
  LANES(shuffle32(x, 3, 0x06040200, 0x0e0c0a08, 0x3210), x[(i + 2) % 32]);
  LANES(select32(0x88888888, x, 3, 0x06040200, 0x0e0c0a08, 0x0321, 5, 0x06040200, 0x0e0c0a08, 0x2000), x[(i + 3) % 32]);
  LANES(select32(0xaaaaaaaa, x, 0, 0x03020100, 0x07060504, 0x0100, y, 0, 0x03020100, 0x07060504, 0x1000),
        (i % 2 ? y : x)[i / 2]);
  LANES(select16(0x00ff, c, 0, 0x76543210, 0xfedcba98, 8, 0x76543210, 0), c[i < 8 ? i + 8 : i]);
  LANES(add16(c, 0, 0x06040200, 0x0e0c0a08, 0, 0x06040200, 0x0e0c0a08), c[i] + c[i]);
  LANES(sub32(x, y), int16(x[i] - y[i]));
  LANES(add16(p, q), int32(uint32(p[i]) + q[i]));
  LANES(max16(p, 1, 0x76543210, 0xfedcba98, q, 0, 0, 0), p[(i + 1) % 16] > q[0] ? p[(i + 1) % 16] : q[0]);
  LANES(abs32(x), int16(abs(x[i])));
  unsigned bits;
  LANES(mincmp16(p, 0, 0x76543210, 0xfedcba98, q, 0, 0x76543210, 0xfedcba98, bits), p[i] < q[i] ? p[i] : q[i]);
  CHECK(bits == ge16(p, q) && ne16(p, upd_elem(p, 3, p[3] ^ 1)) == 8 && eq32(x, x) == ~0u);
  EACH(i, 32) CHECK((lt32(x, y) >> i & 1) == (x[i] < y[i]));
}

void floats() {
  const auto x = any<v32float>();
  const auto z = any<v8float>(), acc = any<v8float>();
  const auto c = any<v8cfloat>();
  const auto w = any<v4cfloat>(), total = any<v4cfloat>();
  // The table of AMD's floating-point tutorial.
  const int x_index[] = {0xd, 0xe, 0xf, 0x10, 0x11, 2, 3, 4};
  LANES(fpmul(x, 2, 0x210fedcb, z, 7, 0x76543210), at(x, x_index[i]) * at(z, 7 + i));
  LANES(fpmsc_abs(acc, x, 1, 0x76543210, 9, 0), acc[i] - __builtin_fabsf(x[1 + i] * x[9]));
  LANES(fpmac(total, c, 1, 0x3210, w, 0, 0x0123), at(total, i) + at(c, 1 + i) * at(w, 3 - i));
  LANES(fpmsc_cn(total, c, 0, 0x3210, w, 0, 0x3210), at(total, i) - at(c, i).conj() * at(w, i));
  LANES(fpmul_nc(w, total), at(w, i) * at(total, i).conj());
  LANES(fpneg_mul_cc(w, total), Exact() - (at(w, i) * at(total, i)).conj());
  LANES(fpmul_c(x, 0, 0x3210, w, 0, 0x3210), at(x, i) * at(w, i).conj());
  LANES(fpmul(c, 0, 0x3210, z, 4, 0x3210), at(c, i) * at(z, 4 + i));
  const v4cfloat half = fpmul_conf(c, 0, 0x76543210, w, 0, 0x66442200, false, false, fpadd_add, 0, fpcmp_nrm);
  LANES(fpmac_conf(half, c, 0, 0x67452301, w, 0, 0x77553311, false, false, fpadd_mixsub, 0, fpcmp_nrm),
        at(c, i) * at(w, i));
  unsigned kept;
  LANES(fpmac_conf(acc, x, 0, 0x76543210, 0, 0, true, false, fpadd_sub, 0, fpcmp_lt, kept),
        acc[i] < x[i] ? acc[i] : x[i]);
  CHECK(kept == fplt(acc, x, 0, 0x76543210));
  LANES(fpmax(acc, z, 0, 0x01234567), acc[i] > z[7 - i] ? acc[i] : z[7 - i]);
  LANES(fpsub(total, w), at(total, i) - at(w, i));
  LANES(fpneg(x, 30, 0x76543210), -x[(30 + i) % 32]);
  LANES(fpshuffle16(x, 16, 0x01234567, 0x89abcdef), x[i < 8 ? 23 - i : 39 - i]);
  LANES(fpshuffle(c, 2, 0x0123), c[5 - i]);
  CHECK(fpmul(v8float{{1e-30f}}, v8float{{1e-10f}})[0] == 0);
}

void registers() {
  const auto x = any<v32int16>();
  const auto w = any<v16int16>();
  LANES(upd_w(x, 1, w), i < 16 ? x[i] : w[i - 16]);
  LANES(ext_v(x, 3), x[24 + i]);
  LANES(xset_w(0, w), i < 16 ? w[i] : 0);
  LANES(concat(w, ext_lo(x)), i < 16 ? w[i] : x[i - 16]);
  LANES(shft_elem(w, 7), i ? w[i - 1] : 7);
  LANES(upd_elem(w, 2, ext_elem(x, 31)), i == 2 ? x[31] : w[i]);
  LANES(as_v8cint16(w), cint16{w[2 * i], w[2 * i + 1]});
  LANES(unpack(v16uint8{{200}}), i ? 0 : 200);
  LANES(-ups(w, 2) + w - ups(ext_hi(x), 0), -3 * w[i] - x[16 + i]);
  LANES(srs_ilv(ups(w, 3), 3), w[i / 2 + i % 2 * 8]);
  LANES(lsrs(lups(ext_lo(as_v16int32(x)), 20), 4), int64(as_v16int32(x)[i]) * 65536);

  const v16acc48 acc{{5, -5, 7, 1 << 20, -(1 << 20), int64(1) << 47}};
  CHECK(srs(acc, 1)[0] == 2 && srs(acc, 1)[1] == -3 && srs(acc, 1)[3] == 0 && srs(acc, 40)[5] == -128);
  set_rnd(rnd_conv_even);
  set_sat();
  CHECK(srs(acc, 1)[0] == 2 && srs(acc, 1)[1] == -2 && srs(acc, 1)[2] == 4 && srs(acc, 1)[3] == 32767);
  CHECK(bsrs(acc, 0)[4] == -128 && ubsrs(acc, 0)[1] == 0 && ubsrs(acc, 0)[3] == 255 && pack(v16int16{{300}})[0] == 127);
  set_symsat();
  CHECK(bsrs(acc, 0)[4] == -127 && get_rnd() == rnd_conv_even && get_sat());
}

void scalars() {
  CHECK(float2fix(1.5f, 4) == 24 && float2fix(1.0f, 31) == INT32_MAX && fix2float(24, 4) == 1.5f);
  CHECK(inv(4.0f) == 0.25f && invsqrt(4.0f) == 0.5f && sqrt(9 << 8, 8, 4) == 3 << 4);
  // The exact sine is 21250.52.
  CHECK(sincos(460u << 20).imag == 21250);
  const v16int16 left{{{-300, 7}}}, right{{{200, 9}}};
  CHECK(mul(left, right).lane[0] == -60000 && negmul(left, right).lane[1] == -63);
  CHECK(mac(mul(left, left), left, right).lane[1] == 112 && msc(mul(left, left), left, right).lane[1] == -14);
  CHECK(sincos(0) == cint16{32767, 0} && sincos(1u << 29) == cint16{23170, 23170} &&
        sincos(3u << 30) == cint16{0, -32768});
  int ring[8];
  CHECK(cyclic_add(ring + 6, 3, ring, 8) == ring + 1 && cyclic_add(ring + 1, -2, ring, 8) == ring + 7);
}

int main() {
  filters();
  wide();
  matrices();
  worked_indices();
  random_addressing();
  lanewise();
  floats();
  registers();
  scalars();
  return report();
}
