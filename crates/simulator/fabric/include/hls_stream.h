// Espalier's hls::stream. A kernel's own arguments are linked to the simulator; any other stream is a plain queue.
#pragma once

#include <cstring>
#include <deque>
#include <string>

#include "espalier/pl/abi.h"

namespace espalier::pl {

inline const Runtime* runtime;

// The initiation interval that holds on a line of the kernel's source.
unsigned interval_at(unsigned line);

// How a type lies on the wire. ap_axi_sdata.h adds the types that carry TLAST.
template <typename T, typename = void>
struct Wire {
  static constexpr unsigned bytes = sizeof(T);
  static void pack(const T& value, Beat& beat) { std::memcpy(beat.data, static_cast<const void*>(&value), bytes); }
  static void unpack(const Beat& beat, T& value) { std::memcpy(static_cast<void*>(&value), beat.data, bytes); }
};

template <typename T>
struct Wire<T, std::void_t<decltype(T::width)>> {
  static constexpr unsigned bytes = (T::width + 7) / 8;
  static void pack(const T& value, Beat& beat) { std::memcpy(beat.data, static_cast<const void*>(&value), bytes); }
  static void unpack(const Beat& beat, T& value) { value = T::from_bytes(beat.data); }
};

struct Linked {
  unsigned argument;
};

}  // namespace espalier::pl

namespace hls {

template <typename T, int Depth = 0>
class stream;

template <typename T>
class stream<T, 0> {
  using Wire = espalier::pl::Wire<T>;

  // An operator cannot have default arguments, but its operand's constructor can.
  template <typename Reference>
  struct AtLine {
    Reference value;
    unsigned line;
    AtLine(Reference value, unsigned line = __builtin_LINE()) : value(value), line(line) {}
  };

 public:
  stream() = default;
  stream(const char* name) : name_(name) {}
  stream(const std::string& name) : name_(name) {}
  explicit stream(espalier::pl::Linked link) : argument_(link.argument) {}
  stream(const stream&) = delete;

  T read(unsigned line = __builtin_LINE()) {
    T value{};
    if (is_linked()) {
      espalier::pl::Beat beat;
      host().read(host().process, argument_, &beat, espalier::pl::interval_at(line));
      if constexpr (fits_a_beat) Wire::unpack(beat, value);
      looked_ = false;
      return value;
    }
    if (queue_.empty()) {
      const std::string cause = "reads its inner stream " + name_ + " while it is empty; dataflow regions run in turn here";
      host().fail(host().process, cause.c_str());
    }
    value = queue_.front();
    queue_.pop_front();
    return value;
  }

  void write(const T& value, unsigned line = __builtin_LINE()) {
    if (!is_linked()) return queue_.push_back(value);
    espalier::pl::Beat beat{{}, uint8_t(Wire::bytes), false};
    if constexpr (fits_a_beat) Wire::pack(value, beat);
    host().write(host().process, argument_, &beat, espalier::pl::interval_at(line));
    looked_ = false;
  }

  bool empty() {
    espalier::pl::Beat beat;
    return is_linked() ? !look([&] { return host().peek(host().process, argument_, &beat); }) : queue_.empty();
  }

  bool full() {
    return is_linked() && !look([&] { return host().has_room(host().process, argument_); });
  }

  void read(T& value, unsigned line = __builtin_LINE()) { value = read(line); }
  bool read_nb(T& value, unsigned line = __builtin_LINE()) { return !empty() && (read(value, line), true); }
  bool write_nb(const T& value, unsigned line = __builtin_LINE()) { return !full() && (write(value, line), true); }
  size_t size() { return is_linked() ? !empty() : queue_.size(); }
  void operator>>(AtLine<T&> into) { into.value = read(into.line); }
  template <typename Value, typename = std::enable_if_t<!std::is_convertible_v<Value, AtLine<const T&>>>>
  void operator<<(const Value& value) { write(T(value), 0); }
  void operator<<(AtLine<const T&> sent) { write(sent.value, sent.line); }

 private:
  static constexpr bool fits_a_beat = Wire::bytes <= sizeof espalier::pl::Beat::data;

  int argument_ = -1;
  bool looked_ = false;
  std::string name_ = "(unnamed)";
  std::deque<T> queue_;

  static const espalier::pl::Runtime& host() { return *espalier::pl::runtime; }
  bool is_linked() const { return argument_ >= 0; }

  // A second look with no transfer in between belongs to the loop's next pass, and so to the next cycle.
  template <typename Probe>
  bool look(Probe probe) {
    if (looked_) host().tick(host().process);
    looked_ = true;
    return probe();
  }
};

template <typename T, int Depth>
class stream : public stream<T, 0> {
 public:
  using stream<T, 0>::stream;
};

}  // namespace hls
