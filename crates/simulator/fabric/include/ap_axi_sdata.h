// Espalier's AXI4-Stream sample types. TDATA, TLAST and TKEEP travel; the other side channels read as zero.
#pragma once

#include "ap_int.h"
#include "hls_stream.h"

namespace hls {

template <typename T, size_t User = 0, size_t Id = 0, size_t Dest = 0>
struct axis {
  static constexpr unsigned data_bytes = espalier::pl::Wire<T>::bytes;

  T data{};
  ap_uint<data_bytes> keep = -1, strb = -1;
  ap_uint<(User > 0 ? User : 1)> user;
  ap_uint<1> last;
  ap_uint<(Id > 0 ? Id : 1)> id;
  ap_uint<(Dest > 0 ? Dest : 1)> dest;

  T get_data() const { return data; }
  ap_uint<data_bytes> get_keep() const { return keep; }
  ap_uint<1> get_last() const { return last; }
  void set_data(const T& value) { data = value; }
  void set_keep(const ap_uint<data_bytes>& value) { keep = value; }
  void set_last(const ap_uint<1>& value) { last = value; }
  void keep_all() { keep = -1; }
};

}  // namespace hls

template <int Width, int User = 0, int Id = 0, int Dest = 0>
using ap_axis = hls::axis<ap_int<Width>, User, Id, Dest>;
template <int Width, int User = 0, int Id = 0, int Dest = 0>
using ap_axiu = hls::axis<ap_uint<Width>, User, Id, Dest>;
template <int Width, int User = 0, int Id = 0, int Dest = 0>
using qdma_axis = ap_axiu<Width, User, Id, Dest>;

template <typename T, size_t User, size_t Id, size_t Dest>
struct espalier::pl::Wire<hls::axis<T, User, Id, Dest>> {
  using Sample = hls::axis<T, User, Id, Dest>;
  static constexpr unsigned bytes = Wire<T>::bytes;

  static void pack(const Sample& sample, Beat& beat) {
    Wire<T>::pack(sample.data, beat);
    beat.last = sample.last != 0;
    if (beat.last && sample.keep != 0) beat.bytes = bytes - sample.keep.countLeadingZeros();
  }

  static void unpack(const Beat& beat, Sample& sample) {
    Wire<T>::unpack(beat, sample.data);
    sample.last = beat.last;
    sample.keep = sample.strb = ap_uint<bytes>(-1) >> (bytes - beat.bytes);
  }
};
