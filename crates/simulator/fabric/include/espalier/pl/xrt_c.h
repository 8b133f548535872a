// XRT's older C calls, on top of its classes. Included by xrt.h.
#pragma once

using xrtDeviceHandle = void*;
using xclDeviceHandle = void*;
using xrtBufferHandle = xrt::aie::bo*;
using xrtKernelHandle = xrt::kernel*;
using xrtRunHandle = xrt::run*;
using xrtGraphHandle = xrt::graph*;
#define XRT_NULL_HANDLE nullptr

struct axlf {
  struct {
    xuid_t uuid;
  } m_header;
};

inline xrtDeviceHandle xrtDeviceOpen(unsigned index) { return new xrt::device(index); }
inline xrtDeviceHandle xrtDeviceOpenFromXcl(xclDeviceHandle) { return xrtDeviceOpen(0); }
inline int xrtDeviceClose(xrtDeviceHandle device) { return delete static_cast<xrt::device*>(device), 0; }
inline int xrtDeviceLoadXclbin(xrtDeviceHandle, const axlf*) { return 0; }
inline int xrtDeviceLoadXclbinFile(xrtDeviceHandle, const char*) { return 0; }
inline int xrtDeviceGetXclbinUUID(xrtDeviceHandle, xuid_t into) { return std::memset(into, 0, sizeof(xuid_t)), 0; }

inline xrtBufferHandle xrtBOAlloc(xrtDeviceHandle device, size_t bytes, uint64_t, uint32_t) { return new xrt::aie::bo(device, bytes, 0); }
inline int xrtBOFree(xrtBufferHandle buffer) { return delete buffer, 0; }
inline void* xrtBOMap(xrtBufferHandle buffer) { return buffer->map(); }
inline size_t xrtBOSize(xrtBufferHandle buffer) { return buffer->size(); }
inline uint64_t xrtBOAddress(xrtBufferHandle buffer) { return buffer->address(); }
inline int xrtBOSync(xrtBufferHandle buffer, xclBOSyncDirection direction, size_t bytes, size_t offset) { return buffer->sync(direction, bytes, offset), 0; }
inline int xrtBOWrite(xrtBufferHandle buffer, const void* from, size_t bytes, size_t offset) { return buffer->write(from, bytes, offset), 0; }
inline int xrtBORead(xrtBufferHandle buffer, void* into, size_t bytes, size_t offset) { return buffer->read(into, bytes, offset), 0; }

inline xrtKernelHandle xrtPLKernelOpen(xrtDeviceHandle device, const unsigned char* uuid, const char* name) { return new xrt::kernel(device, uuid, name); }
inline constexpr auto xrtPLKernelOpenExclusive = xrtPLKernelOpen;
inline int xrtKernelClose(xrtKernelHandle kernel) { return delete kernel, 0; }
inline int xrtKernelArgGroupId(xrtKernelHandle kernel, int index) { return kernel->group_id(index); }
inline xrtRunHandle xrtRunOpen(xrtKernelHandle kernel) { return new xrt::run(*kernel); }
inline int xrtRunStart(xrtRunHandle run) { return run->start(), 0; }
inline ert_cmd_state xrtRunWait(xrtRunHandle run) { return run->wait(); }
inline ert_cmd_state xrtRunWaitFor(xrtRunHandle run, unsigned) { return run->wait(); }
inline ert_cmd_state xrtRunState(xrtRunHandle run) { return run->state(); }
inline int xrtRunClose(xrtRunHandle run) { return delete run, 0; }
inline int xrtRunSetArg(xrtRunHandle run, int index, xrtBufferHandle buffer) { return run->set_arg(index, *buffer), 0; }

template <typename T>
int xrtRunSetArg(xrtRunHandle run, int index, T value) {
  return run->set_arg(index, value), 0;
}

template <typename... Arguments>
xrtRunHandle xrtKernelRun(xrtKernelHandle kernel, Arguments... arguments) {
  const xrtRunHandle run = xrtRunOpen(kernel);
  int index = 0;
  (xrtRunSetArg(run, index++, arguments), ...);
  return run->start(), run;
}

inline xrtGraphHandle xrtGraphOpen(xrtDeviceHandle device, const unsigned char* uuid, const char* name) { return new xrt::graph(device, uuid, name); }
inline void xrtGraphClose(xrtGraphHandle graph) { delete graph; }
inline int xrtGraphReset(xrtGraphHandle graph) { return graph->reset(), 0; }
inline int xrtGraphRun(xrtGraphHandle graph, int iterations) { return graph->run(iterations), 0; }
inline int xrtGraphWait(xrtGraphHandle graph, uint64_t cycles) { return graph->wait(cycles), 0; }
inline int xrtGraphWaitDone(xrtGraphHandle graph, int) { return graph->wait(), 0; }
inline int xrtGraphResume(xrtGraphHandle graph) { return graph->resume(), 0; }
inline int xrtGraphEnd(xrtGraphHandle graph, uint64_t cycles) { return graph->end(cycles), 0; }
inline uint64_t xrtGraphTimeStamp(xrtGraphHandle graph) { return graph->get_timestamp(); }
inline int xrtGraphUpdateRTP(xrtGraphHandle graph, const char* port, const char* data, size_t bytes) { return graph->update(port, data, bytes), 0; }
inline int xrtGraphReadRTP(xrtGraphHandle graph, const char* port, char* data, size_t bytes) { return graph->read(port, data, bytes), 0; }

inline int xrtSyncBOAIENB(xrtDeviceHandle, xrtBufferHandle buffer, const char* port, xclBOSyncDirection direction, size_t bytes, size_t offset) {
  return buffer->async(port, direction, bytes, offset), 0;
}
inline int xrtSyncBOAIE(xrtDeviceHandle, xrtBufferHandle buffer, const char* port, xclBOSyncDirection direction, size_t bytes, size_t offset) {
  return buffer->sync(port, direction, bytes, offset), 0;
}
inline int xrtGMIOWait(xrtDeviceHandle, const char* port) { return espalier_gmio_wait(espalier_find("port", port)), 0; }
