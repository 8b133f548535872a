// One process's connection to the simulation, which all its ports share.
#pragma once

#include <condition_variable>
#include <deque>
#include <fstream>
#include <map>
#include <mutex>

#include "wire.h"

namespace espalier_traffic {

// The simulation is over, and the data that was asked for will not come.
struct SimulationEnded : std::runtime_error {
  using std::runtime_error::runtime_error;
};

enum class Amount { bytes, beat, packet };

class Session {
 public:
  // Never destroyed, since its thread and the user's static objects may outlive main.
  static Session& instance(const std::string& first_port) {
    static Session* session = new Session(first_port);
    static const int registered = std::atexit([] { session->close_all(); });
    (void)registered;
    return *session;
  }

  size_t open(const std::string& name, bool inbound) {
    const size_t port = simulation_->find_port(name);
    if (simulation_->ports[port].inbound != inbound) {
      throw std::invalid_argument("port '" + name + (inbound ? "' gives" : "' takes") + " data; it is opened the other way");
    }
    Lock lock(mutex_);
    if (channels_.count(port)) return port;
    channels_[port].credit = simulation_->window;
    simulation_->write(encode(kOpen, port));
    return port;
  }

  void send(size_t port, const char* data, size_t size, bool last) {
    Lock lock(mutex_);
    Channel& channel = claim(port);
    channel.sender = std::this_thread::get_id();
    for (size_t start = 0; start < size; start += kMaxPayload) {
      const size_t length = std::min(size - start, size_t(kMaxPayload));
      const int flags = last && start + length == size ? kLast : 0;
      enqueue(channel, encode(kData, port, flags, clock_ps(), std::string(data + start, length)));
      channel.frames_sent++;
    }
    while (unsent_ > kQueueLimit || failed_) block(lock, port);
  }

  // Replaces the content of `into`, and tells whether a packet ended there.
  bool receive(size_t port, std::vector<char>& into, Amount amount, size_t size = 1) {
    Lock lock(mutex_);
    Channel& channel = claim(port);
    const bool packet = amount == Amount::packet;
    const uint64_t wanted = packet ? channel.packets_taken + 1 : channel.bytes_taken + size;
    const uint64_t& arrived = packet ? channel.packets_arrived : channel.bytes_arrived;
    if (arrived < wanted) announce_wait(port, wanted, packet);
    while (arrived < wanted) block(lock, port);
    const size_t width = simulation_->ports[port].width;
    if (amount == Amount::beat) {
      size = std::min<size_t>(width - channel.offset % width, channel.inbox.front().header.number - channel.offset);
    }
    into.clear();
    bool last = false;
    while (packet ? !last : into.size() < size) last = take(channel, width, packet ? kMaxPayload : size - into.size(), into);
    return last;
  }

  size_t beats_ready(size_t port) {
    Lock lock(mutex_);
    const Channel& channel = claim(port);
    const size_t width = simulation_->ports[port].width;
    return (channel.bytes_arrived - channel.bytes_taken + width - 1) / width;
  }

  // Returns once the simulation has all our data, or has ended.
  void flush() {
    Lock lock(mutex_);
    while (unsent_ > 0 && ending_.empty()) wait(lock);
  }

  void close(size_t port) {
    Lock lock(mutex_);
    Channel& channel = channels_[port];
    if (!channel.closed) enqueue(channel, encode(kClose, port));
    channel.closed = true;
  }

  void close_all() {
    for (size_t port : opened_ports()) close(port);
    flush();
  }

 private:
  using Lock = std::unique_lock<std::mutex>;
  // Sending returns at once until this much is queued, and output is taken unasked until this much is unread.
  static constexpr size_t kQueueLimit = 64 << 20;

  struct Channel {
    bool claimed = false, closed = false;
    std::deque<std::string> outbox;
    std::thread::id sender;
    std::deque<Frame> inbox;
    uint64_t credit = 0, frames_sent = 0, offset = 0;
    uint64_t bytes_arrived = 0, bytes_taken = 0, packets_arrived = 0, packets_taken = 0;
  };

  std::shared_ptr<Simulation> simulation_;
  std::map<size_t, Channel> channels_;
  std::mutex mutex_;
  std::condition_variable changed_;
  size_t unsent_ = 0, unread_ = 0, blocked_ = 0;
  std::string ending_;
  bool failed_ = false;

  explicit Session(const std::string& first_port) : simulation_(find_simulation(first_port)) {
    std::thread([this] { listen(); }).detach();
  }

  // What a thread sends is valid no earlier than what it last received, however fast it runs.
  static uint64_t& clock_ps() {
    static thread_local uint64_t time = 0;
    return time;
  }

  static bool has_no_other_thread() {
    std::ifstream status("/proc/self/status");
    for (std::string line; std::getline(status, line);) {
      if (line.rfind("Threads:", 0) == 0) return std::atoi(line.c_str() + 8) == 2;
    }
    return false;
  }

  std::vector<size_t> opened_ports() {
    Lock lock(mutex_);
    std::vector<size_t> ports;
    for (const auto& entry : channels_) ports.push_back(entry.first);
    return ports;
  }

  Channel& claim(size_t port) {
    Channel& channel = channels_[port];
    if (channel.closed) throw std::logic_error("port '" + simulation_->ports[port].name + "' is closed");
    if (!channel.claimed) simulation_->write(encode(kClaim, port));
    channel.claimed = true;
    return channel;
  }

  void announce_wait(size_t port, uint64_t count, bool for_packets) {
    const bool alone = has_no_other_thread();
    std::string feeds;
    for (const auto& entry : channels_) {
      if (!simulation_->ports[entry.first].inbound || !(alone || entry.second.sender == std::this_thread::get_id())) continue;
      const uint64_t pair[] = {entry.first, entry.second.frames_sent};
      feeds.append(reinterpret_cast<const char*>(pair), sizeof pair);
    }
    simulation_->write(encode(kWait, port, (for_packets ? kLast : 0) | (alone ? kAlone : 0), count, feeds));
  }

  bool take(Channel& channel, size_t width, size_t most, std::vector<char>& into) {
    const Frame& frame = channel.inbox.front();
    const size_t bytes = frame.header.number, end = std::min<size_t>(bytes, channel.offset + most);
    into.insert(into.end(), frame.payload.begin() + channel.offset, frame.payload.begin() + end);
    uint64_t time_ps;
    std::memcpy(&time_ps, &frame.payload[bytes + (end - 1) / width * sizeof time_ps], sizeof time_ps);
    clock_ps() = std::max(clock_ps(), time_ps);
    channel.bytes_taken += end - channel.offset;
    channel.offset = end % bytes;
    if (end < bytes) return false;
    const bool last = frame.header.flags & kLast;
    channel.packets_taken += last;
    unread_ -= frame.payload.size();
    channel.inbox.pop_front();
    changed_.notify_all();
    return last;
  }

  void block(Lock& lock, size_t port) {
    if (!ending_.empty()) throw SimulationEnded(ending_ + " (on port '" + simulation_->ports[port].name + "')");
    wait(lock);
  }

  void wait(Lock& lock) {
    blocked_++;
    if (unread_ >= kQueueLimit) changed_.notify_all();
    changed_.wait(lock);
    blocked_--;
  }

  void enqueue(Channel& channel, std::string frame) {
    unsent_ += frame.size();
    channel.outbox.push_back(std::move(frame));
    pump(channel);
  }

  void pump(Channel& channel) {
    for (; ending_.empty() && !channel.outbox.empty(); channel.outbox.pop_front()) {
      const std::string& frame = channel.outbox.front();
      if (frame.size() > channel.credit) return;
      channel.credit -= frame.size();
      unsent_ -= frame.size();
      simulation_->write(frame);
    }
  }

  void listen() {
    for (bool ended = false; !ended;) {
      Frame frame;
      if (!simulation_->read(frame)) frame = {{kEnd, 1, 0, 0, 0}, "the simulation died"};
      ended = frame.header.kind == kEnd;
      Lock lock(mutex_);
      handle(std::move(frame));
      changed_.notify_all();
      changed_.wait(lock, [&] { return ended || unread_ < kQueueLimit || blocked_ > 0; });
    }
    simulation_->hang_up();
  }

  void handle(Frame frame) {
    if (frame.header.kind == kEnd) {
      ending_ = frame.payload.empty() ? "the simulation has finished" : frame.payload;
      failed_ = frame.header.flags;
      return;
    }
    Channel& channel = channels_[frame.header.port];
    if (frame.header.kind == kCredit) {
      channel.credit += frame.header.number;
      pump(channel);
    } else if (frame.header.kind == kData && !channel.closed) {
      channel.bytes_arrived += frame.header.number;
      channel.packets_arrived += frame.header.flags & kLast;
      unread_ += frame.payload.size();
      channel.inbox.push_back(std::move(frame));
    }
  }
};

}  // namespace espalier_traffic
