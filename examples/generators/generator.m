% A closed loop: sends each block back in, three times over.
samples = aie_input_plio('samples', 'int32');
doubled = aie_output_plio('doubled', 'int32');

block = 0:31;
for pass = 1:3
  samples.send_data(block, true);
  block = doubled.receive_data_with_size(32 * 4);
end
fprintf('sum %d\n', sum(block));
