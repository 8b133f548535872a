function port = hls_input_stream(name, datatype)
% A stream of a PL kernel, which works as a PLIO does.
  port = aie_input_plio(name, datatype);
end
