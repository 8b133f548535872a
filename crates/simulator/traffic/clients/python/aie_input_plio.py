from espalier_traffic.ports import TypedSender

aie_input_plio = TypedSender
