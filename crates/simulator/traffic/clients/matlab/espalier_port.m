classdef espalier_port < handle
% What sending and receiving ports share: a name, and the type of their values.
  properties (SetAccess = private)
    name
    datatype
  end
  methods
    function port = espalier_port(verb, name, datatype)
      port.name = char(name);
      port.datatype = regexprep(regexprep(char(datatype), '^c(int|float)', '$1'), '^float$', 'single');
      if isempty(regexp(port.datatype, '^(u?int(8|16|32|64)|single|double|bfloat16)$', 'once'))
        error('espalier:traffic', 'unknown data type ''%s''', char(datatype));
      end
      espalier_bridge(verb, port.name, 0, uint8([]));
    end

    function disconnect(port)
      espalier_bridge('c', port.name, 0, uint8([]));
    end
  end
end
