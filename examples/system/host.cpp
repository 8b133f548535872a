// An XRT host program. Its arguments: the xclbin, and optionally the number of blocks.
#include <cstdio>
#include <cstdlib>
#include <numeric>

#include "xrt/xrt_graph.h"
#include "xrt/xrt_kernel.h"

int main(int argc, char** argv) {
  const int blocks = argc > 2 ? std::atoi(argv[2]) : 4;
  const int count = 32 * blocks;

  xrt::device device(0);
  const xrt::uuid uuid = device.load_xclbin(argv[1]);
  xrt::kernel feed(device, uuid, "feed"), collect(device, uuid, "collect");
  xrt::bo input(device, count * sizeof(int), feed.group_id(0)), output(device, count * sizeof(int), collect.group_id(0));
  std::iota(input.map<int*>(), input.map<int*>() + count, 1);
  input.sync(XCL_BO_SYNC_BO_TO_DEVICE);

  xrt::run feeding = feed(input, nullptr, count), collecting = collect(output, nullptr, count);
  xrt::graph graph(device, uuid, "doubler");
  graph.run(blocks);
  feeding.wait();
  collecting.wait();
  graph.end();

  output.sync(XCL_BO_SYNC_BO_FROM_DEVICE);
  int wrong = 0;
  for (int n = 1; n <= count; n++) wrong += output.map<int*>()[n - 1] != n * (n + 1);
  std::printf("%d of %d samples are wrong\n", wrong, count);
  return wrong != 0;
}
