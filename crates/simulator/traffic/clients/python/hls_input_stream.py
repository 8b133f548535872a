from espalier_traffic.ports import TypedSender

hls_input_stream = TypedSender
