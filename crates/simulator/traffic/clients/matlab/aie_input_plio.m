classdef aie_input_plio < espalier_port
% Sends values to a port of the simulation.
  methods
    function port = aie_input_plio(name, datatype)
      port@espalier_port('i', name, datatype);
    end

    function send_data(port, values, tlast)
      % Indexing drops an imaginary part of zeros.
      is_complex = ~isreal(values);
      values = values(:).';
      if is_complex
        values = reshape([real(values); imag(values)], 1, []);
      end
      if strcmp(port.datatype, 'bfloat16')
        bits = double(typecast(single(values), 'uint32'));
        typed = uint16(floor((bits + 32767 + mod(floor(bits / 65536), 2)) / 65536));
      else
        typed = cast(values, port.datatype);
        misfit = find(isinteger(typed) & typed ~= values, 1);
        if ~isempty(misfit)
          error('espalier:traffic', 'value %d, %g, does not fit %s', misfit, values(misfit), port.datatype);
        end
      end
      verbs = 'sl';
      last = nargin > 2 && ~strcmpi(tlast, 'false') && any(tlast);
      espalier_bridge(verbs(1 + last), port.name, 0, typecast(typed, 'uint8'));
    end
  end
end
