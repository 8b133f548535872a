from espalier_traffic.ports import ByteSender

axis_master = ByteSender
