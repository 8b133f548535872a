"""The three styles of port that scripts use: typed values, bytes, and packets."""

from __future__ import annotations

from collections.abc import Iterable, MutableSequence
from dataclasses import dataclass
from typing import Any

from . import values
from .session import Port


class Sender(Port):
    def __init__(self, name: str) -> None:
        super().__init__(name, inbound=True)

    def _send(self, data: bytes, tlast: bool | str) -> None:
        # AMD's manual passes the string "false", which Python would take for true.
        last = tlast.lower() not in ("false", "0", "") if isinstance(tlast, str) else bool(tlast)
        session, channel = self._connected()
        session.send(channel, data, last)


class Receiver(Port):
    def __init__(self, name: str) -> None:
        super().__init__(name, inbound=False)

    def _receive(self, size: int | None) -> bytes:
        session, channel = self._connected()
        return session.receive(channel, size)[0]

    def _receive_beat(self) -> tuple[bytes, bool]:
        session, channel = self._connected()
        return session.receive_beat(channel)


class TypedSender(Sender):
    def __init__(self, name: str, datatype: str) -> None:
        self._scalar = values.scalar_type(datatype)
        super().__init__(name)

    def send_data(self, data: Iterable[Any], tlast: bool | str = False) -> None:
        self._send(values.to_bytes(self._scalar, data), tlast)


class TypedReceiver(Receiver):
    def __init__(self, name: str, datatype: str) -> None:
        self._scalar = values.scalar_type(datatype)
        super().__init__(name)

    def receive_data(self) -> list[Any]:
        """One beat, or one value where that is wider."""
        data = self._receive_beat()[0]
        return values.from_bytes(self._scalar, data + self._receive(-len(data) % values.size_of(self._scalar)))

    def receive_data_with_size(self, size_in_bytes: int) -> list[Any]:
        return values.from_bytes(self._scalar, self._receive(size_in_bytes))

    def receive_data_on_tlast(self) -> list[Any]:
        return values.from_bytes(self._scalar, self._receive(None))


class ByteSender(Sender, values.Conversions):
    def send_data(self, data: bytes | Iterable[int], tlast: bool | str = False) -> None:
        self._send(bytes(data), tlast)


class ByteReceiver(Receiver, values.Conversions):
    """Each call replaces the content of the array that it is given."""

    def receive_data(self, into: MutableSequence[int]) -> None:
        into[:] = self._receive_beat()[0]

    def receive_data_with_size(self, into: MutableSequence[int], size_in_bytes: int) -> None:
        into[:] = self._receive(size_in_bytes)

    def receive_data_on_tlast(self, into: MutableSequence[int]) -> None:
        into[:] = self._receive(None)


@dataclass
class Packet:
    data: bytes = b""
    data_length: int = 0
    tlast: bool = False
    tkeep: bytes = b""
    tuser: bytes = b""


class PacketSender(Sender):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._responses = 0

    def b_transport(self, packet: Packet) -> None:
        data = bytes(packet.data)
        if packet.data_length > len(data):
            raise ValueError(f"data_length is {packet.data_length}, but the packet has {len(data)} bytes")
        self._send(data[: packet.data_length or len(data)], packet.tlast)

    def nb_transport(self, packet: Packet) -> None:
        self.b_transport(packet)
        self._responses += 1

    def get_no_of_avlbl_resp(self) -> int:
        return self._responses

    def nb_sample_resp(self) -> bool:
        available = self._responses > 0
        self._responses -= available
        return available


class PacketReceiver(Receiver):
    def sample_transaction(self) -> Packet:
        data, last = self._receive_beat()
        return Packet(data, len(data), last, ((1 << len(data)) - 1).to_bytes((len(data) + 7) // 8, "little"))

    def no_of_available_txns(self) -> int:
        session, channel = self._connected()
        return session.beats_ready(channel)

    def nb_sample_transaction(self) -> Packet | None:
        return self.sample_transaction() if self.no_of_available_txns() else None
