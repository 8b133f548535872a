from espalier_traffic.ports import ByteReceiver, ByteSender, Packet

axi_stream_packet = Packet
axis_master = ByteSender
axis_slave = ByteReceiver
