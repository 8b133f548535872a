// aie::accum.
#pragma once

#include "vector.hpp"

namespace aie {

enum class AccumClass { Int, CInt, FP, CFP };

template <class Tag, unsigned Elems>
class accum : public detail::accum_storage_t<Tag, Elems> {
  static_assert(Tag::min_bits <= detail::accum_bits<Tag>,
                "this device has no accumulator as wide as this tag asks for");
  using native_tag = detail::native_tag_t<Tag>;
  using as_accumulator = detail::native_accum<native_tag, Elems>;
  /// AIE1 keeps floats in vector registers, so they convert for free.
  static constexpr bool is_vector_register = detail::is_aie1 && Tag::is_floating;

  template <class T>
  static constexpr bool converts_with =
      detail::is_floating<T> == Tag::is_floating && detail::is_complex<T> == Tag::is_complex;

 public:
  static constexpr detail::kind operand_kind = detail::kind::accum;
  using value_type = Tag;
  using storage_t = detail::accum_storage_t<Tag, Elems>;
  ESPALIER_DESCRIBE(accum, storage_t::espalier_register)

  static constexpr AccumClass value_class() { return AccumClass(2 * Tag::is_floating + Tag::is_complex); }
  static constexpr unsigned accum_min_bits() { return Tag::min_bits; }
  static constexpr unsigned accum_bits() { return detail::accum_bits<Tag>; }
  static constexpr unsigned value_bits() { return accum_bits() * (is_complex() ? 2 : 1); }
  static constexpr unsigned memory_bits() { return detail::bits_of<detail::accum_lane_t<Tag>>; }
  static constexpr unsigned size() { return Elems; }
  static constexpr unsigned bits() { return Elems * value_bits(); }
  static constexpr bool is_complex() { return Tag::is_complex; }
  static constexpr bool is_real() { return !is_complex(); }
  static constexpr bool is_floating_point() { return Tag::is_floating; }

  /// The device leaves the lanes undefined. Zeros keep every run alike.
  ESPALIER_INLINE constexpr accum() : storage_t{} {}
  ESPALIER_INLINE explicit accum(detail::unset) {}
  /// Also takes an accumulator whose other tag rounds up to the same width.
  ESPALIER_INLINE constexpr accum(const storage_t& native) : storage_t(native) {}

  template <class T>
  ESPALIER_INLINE explicit accum(const vector<T, Elems>& v, int shift = 0) : accum(shifted_up(v, shift)) {}

  template <class T>
  ESPALIER_INLINE accum& operator=(const vector<T, Elems>& v) {
    return *this = shifted_up(v, 0);
  }

  template <class T>
    requires(Tag::is_floating && converts_with<T>)
  ESPALIER_INLINE operator vector<T, Elems>() const {
    return to_vector<T>();
  }

  ESPALIER_INLINE storage_t to_native() const { return *this; }

  template <class T>
  ESPALIER_INLINE void from_vector(const vector<T, Elems>& v, int shift = 0) {
    *this = shifted_up(v, shift);
  }

  template <class T>
  ESPALIER_INLINE void from_vector_sign(const vector<T, Elems>& v, bool sign, int shift = 0) {
    constexpr auto body = [](const vector<T, Elems>& v, bool sign, int shift) {
      return sign ? accum(v.template cast_to<detail::int_t<detail::bits_of<T>>>(), shift)
                  : accum(v.template cast_to<detail::uint_t<detail::bits_of<T>>>(), shift);
    };
    *this = detail::op<detail::Unit::Ups>(body, v, sign, shift);
  }

  /// Shifts down, rounds and saturates by the tile's modes.
  template <class T = detail::maybe_complex<float, Tag::is_complex>>
  ESPALIER_INLINE vector<T, Elems> to_vector(int shift = 0) const {
    static_assert(converts_with<T>, "to_vector cannot change real to complex, or integer to floating point");
    if constexpr (is_vector_register) {
      return static_cast<const storage_t&>(*this);
    } else {
      constexpr auto body = [](const accum& acc, int shift) { return vector<T, Elems>(detail::srs<T>(acc, shift)); };
      return detail::op<detail::Unit::Srs>(body, *this, shift);
    }
  }

  template <class T>
  ESPALIER_INLINE vector<T, Elems> to_vector_sign(bool sign, int shift = 0) const {
    constexpr auto body = [](const accum& acc, bool sign, int shift) {
      return sign ? acc.to_vector<detail::int_t<detail::bits_of<T>>>(shift).template cast_to<T>()
                  : acc.to_vector<detail::uint_t<detail::bits_of<T>>>(shift).template cast_to<T>();
    };
    return detail::op<detail::Unit::Srs>(body, *this, sign, shift);
  }

  /// `to_vector`, with the lanes of the two halves taking turns.
  template <class T>
  ESPALIER_INLINE vector<T, Elems> to_vector_zip(int shift = 0) const {
    constexpr auto body = [](const accum& acc, int shift) {
      const vector<T, Elems> plain = acc.to_vector<T>(shift);
      return detail::generate<vector<T, Elems>>([&](unsigned i) { return plain.at(i / 2 + i % 2 * (Elems / 2)); });
    };
    return detail::op<detail::Unit::Srs>(body, *this, shift);
  }

  template <class ToTag>
  ESPALIER_INLINE auto cast_to() const {
    return detail::reinterpret<accum<ToTag, sizeof(storage_t) / sizeof(detail::accum_lane_t<ToTag>)>>(*this);
  }

  template <unsigned ElemsIn>
  ESPALIER_INLINE accum& insert(unsigned index, const detail::native_accum<native_tag, ElemsIn>& part) {
    return *this = detail::with_part(*this, index, part);
  }

  template <unsigned ElemsIn>
    requires is_vector_register
  ESPALIER_INLINE accum& insert(unsigned index, const detail::native_vector<detail::accum_lane_t<Tag>, ElemsIn>& part) {
    return *this = detail::with_part(*this, index, part);
  }

  template <unsigned ElemsOut>
  ESPALIER_INLINE accum<Tag, ElemsOut> extract(unsigned index) const {
    return detail::extract_part<accum<Tag, ElemsOut>>(*this, index);
  }

  template <unsigned ElemsOut>
  ESPALIER_INLINE accum<Tag, ElemsOut> grow() const {
    return detail::grown<accum<Tag, ElemsOut>>(*this, 0);
  }

  template <unsigned ElemsOut>
  ESPALIER_INLINE accum<Tag, ElemsOut> grow_replicate() const {
    return detail::replicated<accum<Tag, ElemsOut>>(*this);
  }

  template <unsigned ElemsOut>
  ESPALIER_INLINE accum<Tag, ElemsOut> grow_extract(unsigned index) const {
    if constexpr (ElemsOut > Elems) return grow<ElemsOut>();
    else return extract<ElemsOut>(index);
  }

  template <unsigned ElemsOut>
  ESPALIER_INLINE auto split() const {
    return detail::all_parts<accum<Tag, ElemsOut>>(*this, std::make_integer_sequence<unsigned, Elems / ElemsOut>{});
  }

  template <class... Parts>
  ESPALIER_INLINE void upd_all(const Parts&... parts) {
    *this = detail::joined<accum>(parts...);
  }

 private:
  template <class T>
  ESPALIER_INLINE static accum shifted_up(const vector<T, Elems>& v, int shift) {
    static_assert(detail::is_floating<T> == Tag::is_floating && detail::is_complex<T> <= Tag::is_complex,
                  "this accumulator cannot hold vectors of this element type");
    constexpr auto body = [](const vector<T, Elems>& v, int shift) {
      const as_accumulator wide = detail::ups<Tag>(v, shift);
      return detail::from_bytes<accum>(&wide);
    };
    return detail::op<is_vector_register ? detail::Unit::Free : detail::Unit::Ups>(body, v, shift);
  }
};

template <class Tag, unsigned Elems>
accum(const detail::native_accum<Tag, Elems>&) -> accum<Tag, Elems>;

}  // namespace aie
