classdef aie_output_plio < espalier_port
% Receives values from a port of the simulation, as a row.
  methods
    function port = aie_output_plio(name, datatype)
      port@espalier_port('o', name, datatype);
    end

    function values = receive_data(port)
      values = port.request('b', 0);
    end

    function values = receive_data_with_size(port, size_in_bytes)
      values = port.request('r', size_in_bytes);
    end

    function values = receive_data_on_tlast(port)
      values = port.request('p', 0);
    end
  end
  methods (Access = private)
    function values = request(port, verb, number)
      bytes = espalier_bridge(verb, port.name, number, uint8([]));
      if strcmp(port.datatype, 'bfloat16')
        values = typecast(bitshift(uint32(typecast(bytes, 'uint16')), 16), 'single');
      else
        values = typecast(bytes, port.datatype);
      end
    end
  end
end
