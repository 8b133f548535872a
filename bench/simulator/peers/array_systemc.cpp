// The graphs of engine.bench.ts as approximately-timed SystemC models, with Espalier's timing rules.
// A thread waits for simulated time once for a whole 128-bit access or buffer, never for each word or cycle.
#include <algorithm>
#include <array>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <string>
#include <vector>
#define SC_INCLUDE_DYNAMIC_PROCESSES
#include <systemc>

namespace {

using Cycle = std::uint64_t;
using Words = std::array<std::uint32_t, 4>;

constexpr Cycle pl_period = 4, call_cycles = 18, acquire_cycles = 8, release_cycles = 5, dma_setup_cycles = 6;

Cycle now() { return sc_core::sc_time_stamp().value(); }

void wait_until(Cycle cycle) {
  if (cycle > now()) sc_core::wait(sc_core::sc_time::from_value(cycle - now()));
}

// Both ends take the caller's cycle, and give the cycle at which it may go on.
class Stream {
 public:
  Stream(Cycle latency, std::size_t depth) : latency_(latency), slots_(depth) {}

  Cycle write(Cycle clock, const Words& words) {
    Cycle done = std::max(clock, next_write);
    for (std::uint32_t word : words) {
      while (slots_[tail_].full) sc_core::wait(drained_);
      Slot& slot = slots_[tail_];
      done = std::max(done, slot.time);
      next_write = std::max({clock, slot.time, next_write}) + 1;
      slot = {next_write - 1 + latency_, word, true};
      if (++tail_ == slots_.size()) tail_ = 0;
    }
    filled_.notify();
    return done;
  }

  Cycle read(Cycle clock, Words& words) {
    Cycle done = std::max(clock, next_read);
    for (std::uint32_t& word : words) {
      while (!slots_[head_].full) sc_core::wait(filled_);
      Slot& slot = slots_[head_];
      word = slot.word;
      done = std::max(done, slot.time);
      next_read = std::max({clock, slot.time, next_read}) + 1;
      slot = {next_read, 0, false};
      if (++head_ == slots_.size()) head_ = 0;
    }
    drained_.notify();
    return done;
  }

  Cycle next_write = 0, next_read = 0;

 private:
  struct Slot {
    Cycle time;
    std::uint32_t word;
    bool full;
  };
  Cycle latency_;
  std::vector<Slot> slots_;
  std::size_t head_ = 0, tail_ = 0;
  sc_core::sc_event filled_, drained_;
};

class PingPong {
 public:
  explicit PingPong(std::size_t words) : copies_{std::vector<std::uint32_t>(words), std::vector<std::uint32_t>(words)} {}

  Cycle acquire_to_write(Cycle clock) {
    while (written_ - read_ == 2) sc_core::wait(changed_);
    return std::max(clock, released_[written_ % 2]);
  }
  Cycle acquire_to_read(Cycle clock) {
    while (written_ == read_) sc_core::wait(changed_);
    return std::max(clock, released_[read_ % 2]);
  }
  std::uint32_t* to_write() { return copies_[written_ % 2].data(); }
  const std::uint32_t* to_read() { return copies_[read_ % 2].data(); }
  void release_written(Cycle clock) { release(written_, clock); }
  void release_read(Cycle clock) { release(read_, clock); }

 private:
  void release(std::size_t& count, Cycle clock) {
    released_[count++ % 2] = clock;
    changed_.notify();
  }

  std::vector<std::uint32_t> copies_[2];
  Cycle released_[2] = {};
  std::size_t written_ = 0, read_ = 0;
  sc_core::sc_event changed_;
};

struct Run {
  std::size_t stages, samples, iterations;
  Cycle start, kernel_cycles, output_hops;
  std::vector<std::uint32_t> input, output;
  Cycle last_beat = 0;
};

void feed(const Run& run, Stream& stream) {
  Cycle edge = (run.start + pl_period - 1) / pl_period;
  for (std::size_t at = 0; at < run.input.size(); at += 4, ++edge) {
    wait_until(edge * pl_period);
    Words words;
    std::copy_n(&run.input[at], 4, words.begin());
    edge = std::max(edge, stream.write(edge * pl_period, words) / pl_period);
  }
}

void drain(Run& run, Stream& stream) {
  for (Cycle clock = 0;;) {
    Words words;
    stream.read(clock, words);
    Cycle edge = (stream.next_read - 1 + pl_period - 1) / pl_period;
    run.last_beat = std::max(run.last_beat + pl_period, edge * pl_period);
    run.output.insert(run.output.end(), words.begin(), words.end());
    wait_until(clock = std::max(stream.next_read - 1, run.last_beat - pl_period));
  }
}

void stream_kernel(const Run& run, Stream& in, Stream& out) {
  Cycle clock = run.start;
  for (std::size_t call = 0; call < run.iterations; ++call) {
    clock += call_cycles + run.kernel_cycles;
    for (std::size_t at = 0; at < run.samples; at += 4) {
      wait_until(clock);
      Words words;
      clock = in.read(clock, words);
      for (std::uint32_t& word : words) word = -word;
      clock = out.write(clock, words) + 4;
    }
  }
}

void buffer_kernel(const Run& run, PingPong& in, PingPong& out) {
  Cycle clock = run.start;
  for (std::size_t call = 0; call < run.iterations; ++call) {
    clock = in.acquire_to_read(clock) + acquire_cycles;
    clock = out.acquire_to_write(clock) + acquire_cycles + call_cycles + run.kernel_cycles;
    std::transform(in.to_read(), in.to_read() + run.samples, out.to_write(), std::negate<>());
    wait_until(clock);
    in.release_read(clock += release_cycles);
    out.release_written(clock += release_cycles);
  }
}

void stream_to_buffer(const Run& run, Stream& in, PingPong& out) {
  for (;; out.release_written(in.next_read)) {
    Cycle clock = out.acquire_to_write(in.next_read) + dma_setup_cycles;
    wait_until(clock);
    Words words;
    for (std::size_t at = 0; at < run.samples; at += 4) {
      in.read(clock, words);
      std::copy(words.begin(), words.end(), out.to_write() + at);
    }
  }
}

void buffer_to_stream(const Run& run, PingPong& in, Stream& out) {
  for (;; in.release_read(out.next_write)) {
    Cycle clock = in.acquire_to_read(out.next_write) + dma_setup_cycles;
    wait_until(clock);
    Words words;
    for (std::size_t at = 0; at < run.samples; at += 4) {
      std::copy_n(in.to_read() + at, 4, words.begin());
      out.write(clock, words);
    }
  }
}

}  // namespace

// Arguments: stream|buffer STAGES SAMPLES ITERATIONS START KERNEL_CYCLES OUTPUT_HOPS
int sc_main(int argc, char** argv) {
  if (argc != 8) return 2;
  auto number = [&](int index) { return std::strtoul(argv[index], nullptr, 10); };
  Run run{number(2), number(3), number(4), number(5), number(6), number(7), {}, {}};
  for (std::uint32_t at = 0; at < run.samples * run.iterations; ++at) run.input.push_back(at * 2654435761u);
  run.output.reserve(run.input.size());

  const bool streams = std::string(argv[1]) == "stream";
  const std::size_t edge_words = 8 + 24 + (streams ? 4 : 0);
  std::deque<Stream> links;
  std::deque<PingPong> buffers;
  links.emplace_back(16, 8 + edge_words);
  for (std::size_t stage = 1; streams && stage < run.stages; ++stage) links.emplace_back(8, 24);
  links.emplace_back(12 + 4 * run.output_hops, 8 * run.output_hops + edge_words);
  for (std::size_t stage = 0; !streams && stage <= run.stages; ++stage) buffers.emplace_back(run.samples);

  sc_core::sc_spawn([&] { feed(run, links.front()); });
  sc_core::sc_spawn([&] { drain(run, links.back()); });
  for (std::size_t stage = 0; stage < run.stages; ++stage) {
    sc_core::sc_spawn([&, stage] {
      streams ? stream_kernel(run, links[stage], links[stage + 1]) : buffer_kernel(run, buffers[stage], buffers[stage + 1]);
    });
  }
  if (!streams) {
    sc_core::sc_spawn([&] { stream_to_buffer(run, links.front(), buffers.front()); });
    sc_core::sc_spawn([&] { buffer_to_stream(run, buffers.back(), links.back()); });
  }

  auto begin = std::chrono::steady_clock::now();
  sc_core::sc_start();
  std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - begin;

  std::uint32_t checksum = 0;
  for (std::uint32_t word : run.output) checksum = checksum * 31 + word;
  std::printf("{\"seconds\": %f, \"checksum\": %u, \"lastCycle\": %llu}\n", elapsed.count(), checksum,
              static_cast<unsigned long long>(run.last_beat));
  return 0;
}
