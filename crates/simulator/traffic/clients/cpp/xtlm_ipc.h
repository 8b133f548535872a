// Espalier's traffic generator client, under the names that existing generators use. It needs no library.
#pragma once

// Generators rely on this header to bring these in.
#include <iostream>
#include <queue>

#include "espalier_traffic/session.h"

namespace xtlm_ipc {

enum socket_mode { BLOCKING, NON_BLOCKING };

struct axis_payload {
  std::vector<char> data;
  bool tlast = false;
};

class conversions {
 public:
#define ESPALIER_CONVERSIONS(to, from, type)                                                          \
  static std::vector<char> to(const std::vector<type>& values) { return repack<char>(values); } \
  static std::vector<type> from(const std::vector<char>& bytes) { return repack<type>(bytes); }
  ESPALIER_CONVERSIONS(int8ToByteArray, byteArrayToInt8, int8_t)
  ESPALIER_CONVERSIONS(int16ToByteArray, byteArrayToInt16, int16_t)
  ESPALIER_CONVERSIONS(int32ToByteArray, byteArrayToInt32, int32_t)
  ESPALIER_CONVERSIONS(int64ToByteArray, byteArrayToInt64, int64_t)
  ESPALIER_CONVERSIONS(uInt8ToByteArray, byteArrayTouInt8, uint8_t)
  ESPALIER_CONVERSIONS(uInt16ToByteArray, byteArrayTouInt16, uint16_t)
  ESPALIER_CONVERSIONS(uInt32ToByteArray, byteArrayTouInt32, uint32_t)
  ESPALIER_CONVERSIONS(uInt64ToByteArray, byteArrayTouInt64, uint64_t)
  ESPALIER_CONVERSIONS(floatToByteArray, byteArrayToFloat, float)
  ESPALIER_CONVERSIONS(doubleToByteArray, byteArrayToDouble, double)
#undef ESPALIER_CONVERSIONS

  static std::vector<char> bfloat16ToByteArray(const std::vector<float>& values) {
    std::vector<uint16_t> halves;
    for (uint32_t bits : repack<uint32_t>(values)) {
      const bool is_nan = (bits & 0x7fffffff) > 0x7f800000;
      halves.push_back(is_nan ? (bits >> 16) | 0x40 : (bits + 0x7fff + ((bits >> 16) & 1)) >> 16);
    }
    return repack<char>(halves);
  }

  static std::vector<float> byteArrayToBfloat16(const std::vector<char>& bytes) {
    std::vector<uint32_t> words;
    for (uint32_t half : repack<uint16_t>(bytes)) words.push_back(half << 16);
    return repack<float>(words);
  }

 private:
  template <typename To, typename From>
  static std::vector<To> repack(const std::vector<From>& from) {
    const size_t bytes = from.size() * sizeof(From);
    if (bytes % sizeof(To)) throw std::invalid_argument(std::to_string(bytes) + " bytes are no whole number of values");
    std::vector<To> to(bytes / sizeof(To));
    if (bytes) std::memcpy(to.data(), from.data(), bytes);
    return to;
  }
};

// Stays open until it is disconnected or the program ends.
class port : public conversions {
 public:
  void disconnect() { session_.close(index_); }
  void end_of_simulation() { session_.close_all(); }

 protected:
  port(const std::string& name, bool inbound)
      : session_(espalier_traffic::Session::instance(name)), index_(session_.open(name, inbound)) {}

  espalier_traffic::Session& session_;
  const size_t index_;
};

class axis_master : public port {
 public:
  explicit axis_master(const std::string& name) : port(name, true) {}

  void send_data(const std::vector<char>& data, bool tlast = false) { transport(data, tlast); }
  void transport(const std::vector<char>& data, bool tlast = false) { transport(data.data(), data.size(), tlast); }
  void transport(const axis_payload& payload) { transport(payload.data, payload.tlast); }
  void transport(const char* data, size_t size, bool tlast = false) { session_.send(index_, data, size, tlast); }
  void barrier_wait() { session_.flush(); }
};

class axis_slave : public port {
  using Amount = espalier_traffic::Amount;

 public:
  explicit axis_slave(const std::string& name) : port(name, false) {}

  void receive_data(std::vector<char>& data) { sample_transaction(data); }
  void receive_data_with_size(std::vector<char>& data, size_t bytes) { session_.receive(index_, data, Amount::bytes, bytes); }
  void receive_data_on_tlast(std::vector<char>& data) { session_.receive(index_, data, Amount::packet); }
  void sample_transaction(std::vector<char>& data) { session_.receive(index_, data, Amount::beat); }
  void sample_transaction(axis_payload& payload) { payload.tlast = session_.receive(index_, payload.data, Amount::beat); }
  size_t get_num_transactions() { return session_.beats_ready(index_); }
};

// Sending never waits for the simulation, so the two modes behave alike.
template <socket_mode>
struct axis_initiator_socket_util : axis_master {
  using axis_master::axis_master;
};

template <socket_mode>
struct axis_target_socket_util : axis_slave {
  using axis_slave::axis_slave;
};

}  // namespace xtlm_ipc
