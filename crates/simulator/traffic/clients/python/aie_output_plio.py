from espalier_traffic.ports import TypedReceiver

aie_output_plio = TypedReceiver
