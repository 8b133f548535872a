from espalier_traffic.ports import ByteReceiver

axis_slave = ByteReceiver
