// Espalier's XRT: what a host program calls, passed on to the simulated system. Host and device share one memory.
#pragma once

#include <adf/graph/abi.h>
#include <adf/graph/process.h>

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <iostream>
#include <map>
#include <memory>
#include <set>
#include <stdexcept>

namespace espalier::pl {

using border::Value;

}  // namespace espalier::pl

#pragma GCC visibility push(default)
extern "C" {
uint32_t espalier_find(const char* kind, const char* name) noexcept;
void espalier_pl_open(const char* kernel) noexcept;
uint32_t espalier_pl_start(const char* kernel, const espalier::pl::Value* values, size_t count) noexcept;
void espalier_pl_wait(uint32_t run) noexcept;
// Lets a little simulated time pass first, so that polling ends.
bool espalier_pl_poll(uint32_t run) noexcept;
uint64_t espalier_host_cycles() noexcept;
}
#pragma GCC visibility pop

enum xclBOSyncDirection { XCL_BO_SYNC_BO_TO_DEVICE, XCL_BO_SYNC_BO_FROM_DEVICE, XCL_BO_SYNC_BO_GMIO_TO_AIE, XCL_BO_SYNC_BO_AIE_TO_GMIO };
enum ert_cmd_state { ERT_CMD_STATE_NEW = 1, ERT_CMD_STATE_QUEUED, ERT_CMD_STATE_RUNNING, ERT_CMD_STATE_COMPLETED, ERT_CMD_STATE_ERROR, ERT_CMD_STATE_ABORT, ERT_CMD_STATE_SUBMITTED, ERT_CMD_STATE_TIMEOUT };
enum : uint32_t { XCL_BO_FLAGS_NONE, XRT_BO_FLAGS_NONE = 0, XCL_BO_FLAGS_CACHEABLE = 1u << 24, XRT_BO_FLAGS_CACHEABLE = 1u << 24 };
using xuid_t = unsigned char[16];

namespace xrt {

struct uuid {
  xuid_t bytes = {};
  uuid() = default;
  uuid(const unsigned char*) {}
  const xuid_t& get() const { return bytes; }
  std::string to_string() const { return "00000000-0000-0000-0000-000000000000"; }
};

// The system comes from the simulator's command line, so no xclbin is ever read.
struct xclbin {
  explicit xclbin(const std::string&) {}
  uuid get_uuid() const { return {}; }
};

class device {
 public:
  device() = default;
  explicit device(unsigned) : open_(true) {}
  explicit device(int) : open_(true) {}
  explicit device(const std::string&) : open_(true) {}
  explicit device(void*) : open_(true) {}
  template <typename Source>
  uuid load_xclbin(const Source&) { return {}; }
  uuid register_xclbin(const xclbin&) { return {}; }
  uuid get_xclbin_uuid() const { return {}; }
  operator void*() const { return open_ ? const_cast<device*>(this) : nullptr; }

 private:
  bool open_ = false;
};

struct hw_context : device {
  enum class access_mode { exclusive, shared };

  hw_context() = default;
  hw_context(const device& opened, const uuid&, access_mode = access_mode::shared) : device(opened) {}
  device get_device() const { return *this; }
};

class bo {
 public:
  enum class flags : uint32_t { normal, cacheable, device_only, host_only, p2p, svm };

  bo() = default;
  template <typename Flags>
  bo(void* /* device */, size_t bytes, Flags, int /* group */) : bo(nullptr, bytes, 0) {}
  bo(void* /* device */, size_t bytes, int /* group */)
      : memory_(static_cast<char*>(std::aligned_alloc(kPage, (bytes / kPage + 1) * kPage)), std::free), bytes_(bytes) {
    if (!memory_) throw std::bad_alloc();
    std::memset(memory_.get(), 0, bytes);
  }
  template <typename Element, typename... FlagsAndGroup>
  bo(void* /* device */, Element* own, size_t bytes, FlagsAndGroup...) : memory_(reinterpret_cast<char*>(own), [](char*) {}), bytes_(bytes) {}
  bo(const bo& parent, size_t bytes, size_t offset) : memory_(parent.memory_, parent.at(offset, bytes)), bytes_(bytes) {}

  size_t size() const { return bytes_; }
  uint64_t address() const { return reinterpret_cast<uintptr_t>(memory_.get()); }
  template <typename Pointer = void*>
  Pointer map() const { return reinterpret_cast<Pointer>(memory_.get()); }
  void sync(xclBOSyncDirection, size_t bytes = 0, size_t offset = 0) { at(offset, bytes); }
  void write(const void* from) { write(from, bytes_, 0); }
  void read(void* into) { read(into, bytes_, 0); }
  void write(const void* from, size_t bytes, size_t offset) { std::memcpy(at(offset, bytes), from, bytes); }
  void read(void* into, size_t bytes, size_t offset) { std::memcpy(into, at(offset, bytes), bytes); }
  void copy(const bo& from, size_t bytes, size_t from_offset = 0, size_t offset = 0) { write(from.at(from_offset, bytes), bytes, offset); }

 protected:
  char* at(size_t offset, size_t bytes) const {
    if (offset > bytes_ || bytes > bytes_ - offset) throw std::out_of_range("the access reaches beyond the buffer object");
    return memory_.get() + offset;
  }

 private:
  static constexpr size_t kPage = 4096;
  std::shared_ptr<char> memory_;
  size_t bytes_ = 0;
};

class run;

class kernel {
 public:
  enum class cu_access_mode { exclusive, shared, none };

  kernel() = default;
  kernel(const hw_context&, const std::string& name) : name(name) { espalier_pl_open(name.c_str()); }
  kernel(void* /* device */, const uuid&, const std::string& name, cu_access_mode = cu_access_mode::shared) : kernel({}, name) {}
  int group_id(int) const { return 0; }
  template <typename... Arguments>
  run operator()(Arguments&&... arguments) const;

  std::string name;
};

class run {
 public:
  run() = default;
  explicit run(const kernel& of) : state_(new State{of.name}) {}

  template <typename T>
  void set_arg(int index, const T& value) {
    if constexpr (std::is_base_of_v<bo, T>) {
      state_->buffers[index] = value;
      set_arg(index, value.address());
    } else if constexpr (std::is_integral_v<T> && sizeof(T) < sizeof(int64_t)) {
      // Widened with its sign, in case the kernel's parameter is wider.
      set_arg(index, int64_t(value));
    } else if constexpr (!std::is_null_pointer_v<T>) {
      state_->values[index].assign(reinterpret_cast<const char*>(&value), sizeof value);
    }
  }

  template <typename... Arguments>
  void operator()(Arguments&&... arguments) {
    int index = 0;
    (set_arg(index++, arguments), ...);
    start();
  }

  void start() {
    std::vector<espalier::pl::Value> values;
    for (const auto& [index, bytes] : state_->values) {
      values.resize(index + 1);
      values[index] = {const_cast<char*>(bytes.data()), bytes.size()};
    }
    state_->number = espalier_pl_start(state_->kernel.c_str(), values.data(), values.size());
    // The kernel may outlive this object, and its buffers must too.
    running()[state_->number] = state_->buffers;
  }

  // Simulated time has no wall clock, so a time limit is not heeded.
  template <typename... Limit>
  ert_cmd_state wait(Limit...) const {
    if (state_->number < 0) return ERT_CMD_STATE_NEW;
    espalier_pl_wait(state_->number);
    running().erase(state_->number);
    return ERT_CMD_STATE_COMPLETED;
  }

  void wait2() const { wait(); }

  ert_cmd_state state() const {
    return state_->number < 0 ? ERT_CMD_STATE_NEW : espalier_pl_poll(state_->number) ? wait() : ERT_CMD_STATE_RUNNING;
  }

 private:
  struct State {
    std::string kernel;
    std::map<int, std::string> values = {};
    std::map<int, bo> buffers = {};
    int64_t number = -1;
  };
  std::shared_ptr<State> state_;

  static std::map<int64_t, std::map<int, bo>>& running() {
    static auto* buffers = new std::map<int64_t, std::map<int, bo>>;
    return *buffers;
  }
};

template <typename... Arguments>
run kernel::operator()(Arguments&&... arguments) const {
  run started(*this);
  started(arguments...);
  return started;
}

class graph {
 public:
  enum class access_mode { exclusive, primary, shared };

  graph(const hw_context&, const std::string& name, access_mode = access_mode::primary) : id_(espalier_find("graph", name.c_str())) {
    static std::set<uint32_t> initialised;
    if (initialised.insert(id_).second) espalier_graph_init(id_);
  }
  graph(void* /* device */, const uuid&, const std::string& name, access_mode = access_mode::primary) : graph({}, name) {}

  // A graph is ready to run as soon as it is open.
  void reset() {}
  void run(int iterations = 0) { espalier_graph_run(id_, iterations == 0 ? -1 : iterations, iterations == 0); }
  void wait(uint64_t cycles = 0) { espalier_graph_wait(id_, cycles); }
  void wait(std::chrono::milliseconds) { wait(); }
  void suspend() { wait(1); }
  void resume() { espalier_graph_resume(id_); }
  void end(uint64_t cycles = 0) { espalier_graph_end(id_, cycles); }
  uint64_t get_timestamp() const { return espalier_host_cycles(); }

  template <typename T>
  void update(const std::string& port, const T& value) { update(port, &value, sizeof value); }
  template <typename T>
  void read(const std::string& port, T& value) { read(port, &value, sizeof value); }
  void update(const std::string& port, const void* data, size_t bytes) { espalier_parameter_update(espalier_find("parameter", port.c_str()), "", data, bytes); }
  void read(const std::string& port, void* data, size_t bytes) { espalier_parameter_read(espalier_find("parameter", port.c_str()), "", data, bytes); }

 private:
  uint32_t id_;
};

namespace aie {

using device = xrt::device;
using hw_context = xrt::hw_context;

class bo : public xrt::bo {
 public:
  struct async_handle {
    uint32_t gmio;
    void wait() const { espalier_gmio_wait(gmio); }
  };

  using xrt::bo::bo;
  using xrt::bo::sync;
  bo(const xrt::bo& same) : xrt::bo(same) {}

  async_handle async(const std::string& port, xclBOSyncDirection direction, size_t bytes, size_t offset) {
    const uint32_t gmio = espalier_find("port", port.c_str());
    espalier_gmio_transfer(gmio, direction == XCL_BO_SYNC_BO_GMIO_TO_AIE, at(offset, bytes), bytes);
    return {gmio};
  }

  void sync(const std::string& port, xclBOSyncDirection direction, size_t bytes, size_t offset) { async(port, direction, bytes, offset).wait(); }
};

// A GMIO, by its name.
class buffer {
 public:
  buffer(const hw_context&, const std::string& port) : port_(port) {}
  buffer(const device&, const uuid&, const std::string& port) : port_(port) {}

  void async(const xrt::bo& memory, xclBOSyncDirection direction, size_t bytes, size_t offset) const { bo(memory).async(port_, direction, bytes, offset); }
  void sync(const xrt::bo& memory, xclBOSyncDirection direction, size_t bytes, size_t offset) const { bo(memory).sync(port_, direction, bytes, offset); }
  void wait() const { espalier_gmio_wait(espalier_find("port", port_.c_str())); }

 private:
  std::string port_;
};

class profiling {
 public:
  enum class profiling_option {
    io_total_stream_running_to_idle_cycles,
    io_stream_start_to_bytes_transferred_cycles,
    io_stream_start_difference_cycles,
    io_stream_running_event_count,
  };

  explicit profiling(const xrt::device&) {}

  int start(profiling_option option, const std::string& first, const std::string& second, uint32_t value) {
    const uint32_t other = second.empty() ? 0 : espalier_find("port", second.c_str());
    handle_ = espalier_profiling_start(espalier_find("port", first.c_str()), other, uint32_t(option), value);
    if (handle_ < 0) throw std::runtime_error("no performance counter is free for " + first);
    return handle_;
  }

  uint64_t read() const { return espalier_profiling_read(handle_); }
  void stop() { espalier_profiling_stop(handle_); }

 private:
  int handle_ = -1;
};

}  // namespace aie
}  // namespace xrt

#include "xrt_c.h"
