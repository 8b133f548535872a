from espalier_traffic.ports import TypedReceiver

hls_output_stream = TypedReceiver
