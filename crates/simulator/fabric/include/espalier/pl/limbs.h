// Two's complement numbers of N 64-bit limbs, the lowest first. Everything wraps.
#pragma once

#include <cstdint>

namespace espalier::pl {

template <int N>
struct Limbs {
  uint64_t limb[N] = {};

  constexpr bool top_bit() const { return limb[N - 1] >> 63; }
  constexpr bool bit(int index) const { return limb[index / 64] >> (index % 64) & 1; }

  constexpr bool any() const {
    for (uint64_t one : limb) {
      if (one) return true;
    }
    return false;
  }

  template <typename Operation>
  constexpr Limbs each(const Limbs& other, Operation operation) const {
    Limbs result;
    for (int i = 0; i < N; i++) result.limb[i] = operation(limb[i], other.limb[i]);
    return result;
  }

  constexpr Limbs operator&(const Limbs& other) const { return each(other, [](uint64_t a, uint64_t b) { return a & b; }); }
  constexpr Limbs operator|(const Limbs& other) const { return each(other, [](uint64_t a, uint64_t b) { return a | b; }); }
  constexpr Limbs operator^(const Limbs& other) const { return each(other, [](uint64_t a, uint64_t b) { return a ^ b; }); }
  constexpr Limbs operator~() const { return each(*this, [](uint64_t a, uint64_t) { return ~a; }); }
  constexpr Limbs operator-() const { return ~*this + Limbs{{1}}; }
  constexpr Limbs operator-(const Limbs& other) const { return *this + -other; }

  constexpr Limbs operator+(const Limbs& other) const {
    unsigned __int128 sum = 0;
    return each(other, [&](uint64_t a, uint64_t b) { return uint64_t(sum = (sum >> 64) + a + b); });
  }

  constexpr Limbs operator*(const Limbs& other) const {
    Limbs product;
    for (int i = 0; i < N; i++) {
      unsigned __int128 sum = 0;
      for (int j = 0; i + j < N; j++) {
        sum = (sum >> 64) + product.limb[i + j] + static_cast<unsigned __int128>(limb[i]) * other.limb[j];
        product.limb[i + j] = uint64_t(sum);
      }
    }
    return product;
  }

  // Signed, rounding toward zero. The operands leave their top bit for the sign.
  constexpr Limbs operator/(const Limbs& other) const {
    const Limbs dividend = top_bit() ? -*this : *this, divisor = other.top_bit() ? -other : other;
    Limbs quotient, rest;
    if constexpr (N == 1) {
      quotient.limb[0] = dividend.limb[0] / divisor.limb[0];
    } else {
      for (int index = 64 * N - 1; index >= 0; index--) {
        rest = rest.shifted(1, false) | Limbs{{dividend.bit(index)}};
        if ((rest - divisor).top_bit()) continue;
        rest = rest - divisor;
        quotient.limb[index / 64] |= 1ull << (index % 64);
      }
    }
    return top_bit() != other.top_bit() ? -quotient : quotient;
  }

  constexpr Limbs operator%(const Limbs& other) const { return *this - *this / other * other; }

  // Left for a positive count; a shift to the right brings in `fill`.
  constexpr Limbs shifted(long long count, bool fill) const {
    const auto at = [&](long long index) { return index < 0 ? 0 : index >= N ? -uint64_t(fill) : limb[index]; };
    const long long whole = count >> 6, part = count & 63;
    Limbs result;
    for (int i = 0; i < N; i++) result.limb[i] = at(i - whole) << part | (part ? at(i - whole - 1) >> (64 - part) : 0);
    return result;
  }

  static constexpr Limbs ones(int count) { return ~(~Limbs{}).shifted(count, false); }
};

}  // namespace espalier::pl
