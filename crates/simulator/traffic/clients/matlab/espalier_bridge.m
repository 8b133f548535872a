function reply = espalier_bridge(verb, port, number, payload)
% Passes one request to this session's bridge process, which holds the socket that MATLAB cannot open.
% Verbs: i and o open a port; s sends; l sends with TLAST; r, b and p receive bytes, a beat or a packet; c closes.
  persistent requests replies
  if isempty(requests)
    mlock();
    [requests, replies] = start_bridge();
  end
  name = unicode2native(port, 'UTF-8');
  fwrite(requests, [double(verb), numel(name), number, numel(payload)], 'uint32');
  fwrite(requests, [name(:); payload(:)], 'uint8');
  if exist('OCTAVE_VERSION', 'builtin')
    fflush(requests);
  end
  header = fread(replies, 2, 'uint32');
  if numel(header) < 2
    error('espalier:bridge', 'the bridge to the simulation died');
  end
  reply = fread(replies, header(2), '*uint8')';
  if header(1) ~= 0
    error('espalier:traffic', '%s', native2unicode(reply, 'UTF-8'));
  end
end

function [requests, replies] = start_bridge()
  bridge = getenv('ESPALIER_MATLAB_BRIDGE');
  if isempty(bridge)
    error('espalier:bridge', 'run eval "$(espalier env)" in the shell that starts MATLAB or Octave');
  end
  folder = tempname();
  quoted = @(text) ['''', strrep(text, '''', '''\'''''), ''''];
  [up, down] = deal(fullfile(folder, 'requests'), fullfile(folder, 'replies'));
  system(sprintf('mkdir -m 700 %s && mkfifo %s %s', quoted(folder), quoted(up), quoted(down)));
  system(sprintf('%s < %s > %s &', quoted(bridge), quoted(up), quoted(down)));
  requests = fopen(up, 'w');
  replies = fopen(down, 'r');
  system(['rm -r ', quoted(folder)]);
end
