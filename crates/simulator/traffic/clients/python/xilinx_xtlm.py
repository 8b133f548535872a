import xtlm_ipc as _xtlm_ipc
from espalier_traffic.ports import PacketReceiver, PacketSender

xtlm_ipc = _xtlm_ipc
ipc_axis_master_util = ipc_axis_master_nb_util = PacketSender
ipc_axis_slave_util = ipc_axis_slave_nb_util = PacketReceiver
