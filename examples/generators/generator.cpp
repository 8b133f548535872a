// A closed loop: sends each block back in, three times over.
#include <numeric>

#include "xtlm_ipc.h"

int main() {
  xtlm_ipc::axis_master samples("samples");
  xtlm_ipc::axis_slave doubled("doubled");

  std::vector<int32_t> block(32);
  std::iota(block.begin(), block.end(), 0);
  for (int round = 0; round < 3; round++) {
    samples.send_data(samples.int32ToByteArray(block), true);
    std::vector<char> bytes;
    doubled.receive_data_with_size(bytes, 32 * 4);
    block = doubled.byteArrayToInt32(bytes);
  }
  std::cout << "sum " << std::accumulate(block.begin(), block.end(), 0) << "\n";
}
