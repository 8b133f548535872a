// The frames of the protocol, and how a generator finds its simulation. See docs/guides/traffic.md.
#pragma once

#include <dirent.h>
#include <fcntl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <memory>
#include <sstream>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

namespace espalier_traffic {

enum Kind : uint8_t { kHello = 1, kOpen, kClaim, kData, kCredit, kWait, kClose, kEnd };
enum Flag : uint8_t { kLast = 1, kAlone = 2 };
constexpr size_t kMaxPayload = 1 << 18;

struct Header {
  uint8_t kind, flags;
  uint16_t port;
  uint32_t length;
  uint64_t number;
};

struct Frame {
  Header header;
  std::string payload;
};

inline std::string encode(Kind kind, size_t port, int flags = 0, uint64_t number = 0, const std::string& payload = "") {
  const Header header{kind, uint8_t(flags), uint16_t(port), uint32_t(payload.size()), number};
  return std::string(reinterpret_cast<const char*>(&header), sizeof header) + payload;
}

struct PortInfo {
  std::string name;
  bool inbound, free;
  size_t width;
};

class Simulation {
 public:
  std::string home;
  std::vector<PortInfo> ports;
  size_t window = 0;

  Simulation() = default;
  Simulation(const Simulation&) = delete;
  ~Simulation() { ::close(socket_); }

  // False if the simulation has just ended, or was killed.
  bool greet(const std::string& folder, const std::string& name) {
    Frame hello;
    if (!reach(folder, name) || !read(hello)) return false;
    window = hello.header.number;
    std::istringstream fields(hello.payload);
    std::string field;
    std::getline(fields, field, '\0');
    if (field != "espalier-traffic 1") throw std::runtime_error(name + " speaks '" + field + "', which this client does not");
    std::getline(fields, home, '\0');
    while (std::getline(fields, field, '\0')) {
      std::istringstream words(field);
      std::string direction, state;
      PortInfo port;
      words >> direction >> port.width >> state;
      std::getline(words.ignore(), port.name);
      port.inbound = direction == "in";
      port.free = state == "free";
      ports.push_back(port);
    }
    return true;
  }

  bool read(Frame& frame) {
    if (!read_exactly(&frame.header, sizeof frame.header) || frame.header.length > kMaxPayload) return false;
    frame.payload.resize(frame.header.length);
    return read_exactly(&frame.payload[0], frame.payload.size());
  }

  // The listening thread finds out if the simulation is gone.
  void write(const std::string& bytes) {
    for (size_t sent = 0; sent < bytes.size();) {
      const ssize_t count = ::send(socket_, bytes.data() + sent, bytes.size() - sent, MSG_NOSIGNAL);
      if (count < 0 && errno != EINTR) return;
      sent += count < 0 ? 0 : count;
    }
  }

  void hang_up() { ::shutdown(socket_, SHUT_RDWR); }

  size_t find_port(const std::string& name) const {
    std::string known;
    for (size_t index = 0; index < ports.size(); index++) {
      if (ports[index].name == name) return index;
      known += (index ? ", " : "") + ports[index].name;
    }
    throw std::invalid_argument("the simulation has no external port '" + name + "'; it has: " + known);
  }

  bool offers(const std::string& name) const {
    return std::any_of(ports.begin(), ports.end(), [&](const PortInfo& port) { return port.free && port.name == name; });
  }

  // Folders between the simulation's and ours, or -1 unless one lies inside the other.
  long distance() const {
    char here[4096];
    if (chosen_folder()) return 0;
    if (!::getcwd(here, sizeof here)) return -1;
    std::string outer = with_slash(here), inner = with_slash(home);
    if (outer.size() > inner.size()) outer.swap(inner);
    return inner.compare(0, outer.size(), outer) ? -1 : std::count(inner.begin() + outer.size(), inner.end(), '/');
  }

  static const char* chosen_folder() {
    const char* folder = std::getenv("XTLM_IPC_SOCK_DIR");
    return folder && *folder ? folder : nullptr;
  }

 private:
  int socket_ = ::socket(AF_UNIX, SOCK_STREAM, 0);

  static std::string with_slash(const std::string& path) { return path == "/" ? path : path + "/"; }

  bool reach(const std::string& folder, const std::string& name) {
    const int handle = ::open(folder.c_str(), O_RDONLY);
    const bool fits = folder.size() + name.size() < 100;
    const std::string path = (fits ? folder : "/proc/self/fd/" + std::to_string(handle)) + "/" + name;
    sockaddr_un address{};
    address.sun_family = AF_UNIX;
    path.copy(address.sun_path, sizeof address.sun_path - 1);
    struct stat status;
    const bool ours = ::lstat(path.c_str(), &status) == 0 && status.st_uid == ::geteuid();
    const bool connected = ours && ::connect(socket_, reinterpret_cast<sockaddr*>(&address), sizeof address) == 0;
    ::close(handle);
    return connected;
  }

  bool read_exactly(void* into, size_t bytes) {
    for (size_t got = 0; got < bytes;) {
      const ssize_t count = ::read(socket_, static_cast<char*>(into) + got, bytes - got);
      if (count == 0 || (count < 0 && errno != EINTR)) return false;
      got += count < 0 ? 0 : count;
    }
    return true;
  }
};

using Simulations = std::vector<std::shared_ptr<Simulation>>;

inline Simulations running_simulations(const std::string& folder) {
  Simulations found;
  const std::unique_ptr<DIR, int (*)(DIR*)> listing(::opendir(folder.c_str()), ::closedir);
  while (const dirent* entry = listing ? ::readdir(listing.get()) : nullptr) {
    const std::string name = entry->d_name;
    if (name.rfind("espalier-", 0) != 0 || name.rfind(".sock") != name.size() - 5) continue;
    const auto simulation = std::make_shared<Simulation>();
    if (simulation->greet(folder, name)) found.push_back(simulation);
  }
  return found;
}

// Waits for the nearest simulation that has this port free.
inline std::shared_ptr<Simulation> find_simulation(const std::string& port) {
  constexpr double kNoticeSeconds = 2;
  // Time for the generator's own simulation to appear, before it settles for one in an unrelated folder.
  constexpr double kStrangerSeconds = 10;
  constexpr long kUnrelated = 1 << 20;
  const char* chosen = Simulation::chosen_folder();
  const std::string folder = chosen ? chosen : "/tmp/espalier-" + std::to_string(::geteuid());
  const auto start = std::chrono::steady_clock::now();
  for (bool told = false;; std::this_thread::sleep_for(std::chrono::milliseconds(20))) {
    const double waited = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
    Simulations best, here;
    long least = waited > kStrangerSeconds ? kUnrelated : kUnrelated - 1;
    for (const auto& simulation : running_simulations(folder)) {
      const long distance = simulation->distance() < 0 ? kUnrelated : simulation->distance();
      if (distance == 0) here.push_back(simulation);
      if (!simulation->offers(port) || distance > least) continue;
      if (distance < least) best.clear();
      least = distance;
      best.push_back(simulation);
    }
    if (best.size() == 1) return best[0];
    if (!best.empty()) throw std::runtime_error("several simulations wait on port '" + port + "'; give each its own XTLM_IPC_SOCK_DIR");
    if (waited < kNoticeSeconds) continue;
    if (here.size() == 1) here[0]->find_port(port);
    if (!told) std::fprintf(stderr, "Waiting for a simulation with the port '%s' in %s\n", port.c_str(), folder.c_str());
    told = true;
  }
}

}  // namespace espalier_traffic
