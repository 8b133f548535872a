"""A closed loop: sends each block back in, three times over."""

from aie_input_plio import aie_input_plio
from aie_output_plio import aie_output_plio

samples = aie_input_plio("samples", "int32")
doubled = aie_output_plio("doubled", "int32")

block: list[int] = list(range(32))
for _ in range(3):
    samples.send_data(block, True)
    block = doubled.receive_data_with_size(32 * 4)
print("sum", sum(block))
