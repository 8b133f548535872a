// aie::vector.
#pragma once

#include "detail/registers.hpp"
#include "vector_elem_ref.hpp"

namespace espalier::api {

template <class T, unsigned Bits>
using resized_t = maybe_complex<std::conditional_t<is_signed<T>, int_t<Bits>, uint_t<Bits>>, is_complex<T>>;

// Only integers have a packed and an unpacked type, but every vector declares the members that name them.
// AIE1 has no uint16 vectors.
template <class T>
using unpacked_t = std::conditional_t<is_aie1 && bits_of<T> == 8, int16, resized_t<T, 2 * part_bits<T>>>;
template <class T>
using packed_t = resized_t<T, (part_bits<T> > 4 ? part_bits<T> / 2 : 4)>;

template <class Out, class In>
ESPALIER_INLINE Out saturate_parts(In value, unsigned saturation) {
  using Part = part_t<Out>;
  if constexpr (is_complex<Out>)
    return {saturate<Part>(value.real, saturation), saturate<Part>(value.imag, saturation)};
  else return saturate<Out>(value, saturation);
}

}  // namespace espalier::api

namespace aie {

template <class T, unsigned Elems>
class vector : public detail::native_vector<T, Elems> {
  static_assert(detail::is_lane_type<T>, "this device has no vectors of this element type");

 public:
  static constexpr detail::kind operand_kind = detail::kind::vector;
  using value_type = T;
  using native_type = detail::native_vector<T, Elems>;
  using storage_t = native_type;
  ESPALIER_DESCRIBE(vector, native_type::espalier_register)

  static constexpr unsigned type_bits() { return detail::bits_of<T>; }
  static constexpr unsigned size() { return Elems; }
  static constexpr unsigned bits() { return Elems * type_bits(); }
  static constexpr unsigned bytes() { return bits() / 8; }
  static constexpr bool is_signed() { return detail::is_signed<T>; }
  static constexpr bool is_complex() { return detail::is_complex<T>; }
  static constexpr bool is_real() { return !is_complex(); }
  static constexpr bool is_floating_point() { return detail::is_floating<T>; }
  static constexpr bool is_integral() { return !is_floating_point(); }

  /// The device leaves the lanes undefined. Zeros keep every run alike.
  ESPALIER_INLINE constexpr vector() : native_type{} {}
  ESPALIER_INLINE explicit vector(detail::unset) {}
  ESPALIER_INLINE constexpr vector(const native_type& native) : native_type(native) {}
  /// The 128 bits that `get_wss` reads, whatever their lanes.
  template <class Words>
    requires(std::is_same_v<Words, v4int32> && bits() == 128)
  ESPALIER_INLINE vector(const Words& words) : native_type(__builtin_bit_cast(native_type, words)) {}

  /// Fills the first lanes.
  template <class... Rest>
  ESPALIER_INLINE constexpr explicit vector(T first, const Rest&... rest) : native_type{} {
    static_assert(sizeof...(Rest) < Elems, "more values than the vector has lanes");
    unsigned index = 0;
    this->put(0, first);
    (this->put(++index, rest), ...);
  }

  ESPALIER_INLINE native_type to_native() const { return *this; }

  template <class To>
  ESPALIER_INLINE auto cast_to() const {
    return detail::reinterpret<vector<To, bits() / detail::bits_of<To>>>(*this);
  }

  ESPALIER_INLINE T get(unsigned index) const {
    constexpr auto body = [](const vector& v, unsigned index) { return v.at(index % Elems); };
    return detail::op<detail::Unit::ExtractLane>(body, *this, index);
  }

  ESPALIER_INLINE void set(T value, unsigned index) {
    constexpr auto body = [](const vector& v, T value, unsigned index) { return v.with_lane(index % Elems, value); };
    *this = detail::op<detail::Unit::InsertLane>(body, *this, value, index);
  }

  /// Moves every lane up by one, and puts `value` in lane 0.
  ESPALIER_INLINE vector& push(T value) {
    constexpr auto body = [](const vector& v, T value) {
      const vector moved = detail::gather_lanes<vector>(v, [](auto lane, auto) { return lane - 1; });
      return moved.with_lane(0, value);
    };
    return *this = detail::op<detail::Unit::InsertLane>(body, *this, value);
  }

  ESPALIER_INLINE constexpr vector_elem_ref<T, Elems> operator[](unsigned index) { return {*this, index}; }
  ESPALIER_INLINE constexpr vector_elem_const_ref<T, Elems> operator[](unsigned index) const { return {*this, index}; }
  ESPALIER_INLINE constexpr auto elem_ref(unsigned index) { return (*this)[index]; }
  ESPALIER_INLINE constexpr auto elem_ref(unsigned index) const { return (*this)[index]; }
  ESPALIER_INLINE constexpr auto elem_const_ref(unsigned index) const { return (*this)[index]; }

  template <unsigned ElemsIn>
  ESPALIER_INLINE vector& insert(unsigned index, const detail::native_vector<T, ElemsIn>& part) {
    return *this = detail::with_part(*this, index, part);
  }

  template <unsigned ElemsOut>
  ESPALIER_INLINE vector<T, ElemsOut> extract(unsigned index) const {
    return detail::extract_part<vector<T, ElemsOut>>(*this, index);
  }

  template <unsigned ElemsOut>
  ESPALIER_INLINE vector<T, ElemsOut> grow(unsigned index = 0) const {
    return detail::grown<vector<T, ElemsOut>>(*this, index);
  }

  template <unsigned ElemsOut>
  ESPALIER_INLINE vector<T, ElemsOut> grow_replicate() const {
    return detail::replicated<vector<T, ElemsOut>>(*this);
  }

  template <unsigned ElemsOut>
  ESPALIER_INLINE vector<T, ElemsOut> grow_extract(unsigned index) const {
    if constexpr (ElemsOut > Elems) return grow<ElemsOut>();
    else return extract<ElemsOut>(index);
  }

  template <unsigned ElemsOut>
  ESPALIER_INLINE auto split() const {
    return detail::all_parts<vector<T, ElemsOut>>(*this, std::make_integer_sequence<unsigned, Elems / ElemsOut>{});
  }

  template <class... Parts>
  ESPALIER_INLINE vector& upd_all(const Parts&... parts) {
    return *this = detail::joined<vector>(parts...);
  }

  template <class Wider = detail::unpacked_t<T>>
  ESPALIER_INLINE vector<Wider, Elems> unpack() const {
    constexpr auto body = [](const vector& v) {
      return detail::generate<vector<Wider, Elems>>([&](unsigned i) { return detail::convert<Wider>(v.at(i)); });
    };
    return detail::op<detail::Unit::Unpack>(body, *this);
  }

  template <class Wider = detail::unpacked_t<T>>
  ESPALIER_INLINE vector<Wider, Elems> unpack_sign(bool sign) const {
    constexpr auto body = [](const vector& v, bool sign) {
      return detail::generate<vector<Wider, Elems>>(
          [&](unsigned i) { return Wider(detail::with_sign(v.at(i), sign)); });
    };
    return detail::op<detail::Unit::Unpack>(body, *this, sign);
  }

  /// Follows the saturation mode.
  template <class Narrower = detail::packed_t<T>>
  ESPALIER_INLINE vector<Narrower, Elems> pack() const {
    constexpr auto body = [](const vector& v) {
      const unsigned saturation = detail::tile_modes.saturation;
      return detail::generate<vector<Narrower, Elems>>(
          [&](unsigned i) { return detail::saturate_parts<Narrower>(v.at(i), saturation); });
    };
    return detail::op<detail::Unit::Pack>(body, *this);
  }

  template <class Narrower = detail::packed_t<T>>
  ESPALIER_INLINE vector<Narrower, Elems> pack_sign(bool sign) const {
    constexpr auto body = [](const vector& v, bool sign) {
      constexpr unsigned from = detail::bits_of<T>, to = detail::bits_of<Narrower>;
      if (sign) return v.cast_to<detail::int_t<from>>().template pack<detail::int_t<to>>().template cast_to<Narrower>();
      return v.cast_to<detail::uint_t<from>>().template pack<detail::uint_t<to>>().template cast_to<Narrower>();
    };
    return detail::op<detail::Unit::Pack>(body, *this, sign);
  }

  template <aie_dm_resource = aie_dm_resource::none>
  ESPALIER_INLINE void load(const T* from) {
    constexpr auto body = [](const T* from) {
      return detail::from_bytes<vector>(detail::aligned_address<bytes()>(from));
    };
    *this = detail::op<detail::Unit::Load>(body, from);
  }

  template <aie_dm_resource = aie_dm_resource::none>
  ESPALIER_INLINE void store(T* to) const {
    constexpr auto body = [](T* to, const vector& v) {
      detail::copy_bytes<bytes()>(detail::aligned_address<bytes()>(to), &v);
    };
    detail::effect<detail::Unit::Store>(body, to, *this);
  }

  // The device reads one more word than the vector fills and shifts the lanes into place.
  template <aie_dm_resource = aie_dm_resource::none>
  ESPALIER_INLINE void load_unaligned(const T* from, unsigned /* aligned_elems */ = 1) {
    constexpr auto body = [](const T* from) { return detail::from_bytes<vector>(from); };
    *this = detail::op<detail::Unit::Load, unaligned_words>(body, from).shifted_into_place();
  }

  template <aie_dm_resource = aie_dm_resource::none>
  ESPALIER_INLINE void store_unaligned(T* to, unsigned /* aligned_elems */ = 1) const {
    constexpr auto body = [](T* to, const vector& v) { detail::copy_bytes<bytes()>(to, &v); };
    detail::effect<detail::Unit::Store, unaligned_words>(body, to, shifted_into_place());
  }

 private:
  static constexpr unsigned unaligned_words = (bits() + 255) / 256 + 1;

  ESPALIER_INLINE vector with_lane(unsigned index, T value) const {
    vector out = detail::from_bytes<vector>(this);
    if constexpr (detail::is_nibble<T>) out.put(index, value);
    else detail::place_part(out, index, value);
    return out;
  }

  ESPALIER_INLINE vector shifted_into_place() const {
    return detail::op<detail::Unit::Shuffle>([](const vector& v) { return v; }, *this);
  }
};

template <class T, unsigned Elems>
vector(const detail::native_vector<T, Elems>&) -> vector<T, Elems>;

}  // namespace aie
