function port = hls_output_stream(name, datatype)
% A stream of a PL kernel, which works as a PLIO does.
  port = aie_output_plio(name, datatype);
end
