"""One process's connection to the simulation, which all its ports share."""

from __future__ import annotations

import atexit
import contextlib
import multiprocessing.util
import os
import socket
import struct
import sys
import threading
from collections import deque
from typing import ClassVar

from . import wire

# Sending returns at once until this much is queued, and output is taken unasked until this much is unread.
_QUEUE_LIMIT = 64 << 20


class SimulationEnded(EOFError):
    """The simulation is over, and the data that was asked for will not come."""


class Channel:
    """A port's queues."""

    def __init__(self, name: str, info: wire.PortInfo, window: int) -> None:
        self.name, self.info, self.credit = name, info, window
        self.claimed = self.closed = False
        self.outbox: deque[bytes] = deque()
        self.frames_sent = 0
        self.sender: int | None = None
        self.inbox: deque[wire.Frame] = deque()
        self.offset = 0
        self.bytes_arrived = self.bytes_taken = self.packets_arrived = self.packets_taken = 0


class Session:
    def __init__(self, first_port: str) -> None:
        self.simulation = wire.find_simulation(first_port)
        self.channels: dict[int, Channel] = {}
        self.changed = threading.Condition()
        self.unsent = self.unread = self.blocked = 0
        self.ending: str | None = None
        self.failed = False
        # What a thread sends is valid no earlier than what it last received, however fast it runs.
        self.clock = threading.local()
        threading.Thread(target=self._listen, name="espalier-traffic", daemon=True).start()
        atexit.register(self._leave)
        # Children of multiprocessing skip atexit.
        multiprocessing.util.Finalize(None, self._leave, exitpriority=0)
        self.pid = os.getpid()

    def open(self, name: str, inbound: bool) -> Channel:
        info = self.simulation.find_port(name)
        if info.inbound != inbound:
            raise ValueError(f"port '{name}' {'takes' if info.inbound else 'gives'} data; it is opened the other way")
        with self.changed:
            if info.index not in self.channels:
                self.channels[info.index] = Channel(name, info, self.simulation.window)
                self._write(wire.encode(wire.OPEN, info.index))
            return self.channels[info.index]

    def send(self, channel: Channel, data: bytes, last: bool) -> None:
        with self.changed:
            self._claim(channel)
            channel.sender = threading.get_ident()
            for start in range(0, len(data), wire.MAX_PAYLOAD):
                piece = data[start : start + wire.MAX_PAYLOAD]
                flags = wire.LAST if last and start + len(piece) == len(data) else 0
                frame = wire.encode(wire.DATA, channel.info.index, flags, getattr(self.clock, "ps", 0), piece)
                channel.outbox.append(frame)
                channel.frames_sent += 1
                self.unsent += len(frame)
            self._pump(channel)
            while self.unsent > _QUEUE_LIMIT or self.failed:
                self._block(f"while sending to '{channel.name}'")

    def receive(self, channel: Channel, size: int | None) -> tuple[bytes, bool]:
        """Takes `size` bytes or, without a size, a packet. Also tells whether a packet ended there."""
        with self.changed:
            self._claim(channel)
            wanted = channel.packets_taken + 1 if size is None else channel.bytes_taken + size
            announced = False
            while (channel.packets_arrived if size is None else channel.bytes_arrived) < wanted:
                if not announced:
                    self._announce_wait(channel, wanted, size is None)
                    announced = True
                got = channel.bytes_arrived - channel.bytes_taken
                self._block(f"after {got} bytes of {size or 'a packet'} on '{channel.name}'")
            return self._take(channel, size)

    def receive_beat(self, channel: Channel) -> tuple[bytes, bool]:
        with self.changed:
            first, last = self.receive(channel, 1)
            if channel.offset % channel.info.width == 0:
                return first, last
            to_beat_end = min(-channel.offset % channel.info.width, channel.inbox[0].number - channel.offset)
            rest, last = self._take(channel, to_beat_end)
            return first + rest, last

    def beats_ready(self, channel: Channel) -> int:
        with self.changed:
            self._claim(channel)
            return -((channel.bytes_taken - channel.bytes_arrived) // channel.info.width)

    def close(self, channel: Channel) -> None:
        with self.changed:
            if not channel.closed:
                channel.closed = True
                channel.outbox.append(wire.encode(wire.CLOSE, channel.info.index))
                self.unsent += wire.HEADER.size
                self._pump(channel)

    def close_all(self) -> None:
        """Returns once the simulation has all our data, or has ended."""
        with self.changed, contextlib.suppress(SimulationEnded):
            for channel in self.channels.values():
                self.close(channel)
            while self.unsent:
                self._block("")

    def _leave(self) -> None:
        # A script that died of an exception must not look as if it had sent all its data.
        has_died = hasattr(sys, "last_value") or sys.exc_info()[0] not in (None, SystemExit)
        if os.getpid() == self.pid and not has_died:
            self.close_all()

    def _claim(self, channel: Channel) -> None:
        if channel.closed:
            raise ValueError(f"port '{channel.name}' is closed")
        if not channel.claimed:
            channel.claimed = True
            self._write(wire.encode(wire.CLAIM, channel.info.index))

    def _announce_wait(self, channel: Channel, count: int, for_packets: bool) -> None:
        alone = threading.active_count() == 2 and not multiprocessing.active_children()
        inbound = [one for one in self.channels.values() if one.info.inbound]
        feeds = [one for one in inbound if alone or one.sender == threading.get_ident()]
        payload = b"".join(struct.pack("<QQ", one.info.index, one.frames_sent) for one in feeds)
        flags = (wire.LAST if for_packets else 0) | (wire.ALONE if alone else 0)
        self._write(wire.encode(wire.WAIT, channel.info.index, flags, count, payload))

    def _take(self, channel: Channel, size: int | None) -> tuple[bytes, bool]:
        taken, last, was_full = bytearray(), False, self.unread >= _QUEUE_LIMIT
        while not last if size is None else len(taken) < size:
            frame = channel.inbox[0]
            end = frame.number if size is None else min(frame.number, channel.offset + size - len(taken))
            taken += frame.payload[channel.offset : end]
            channel.offset = end % frame.number
            last = end == frame.number and bool(frame.flags & wire.LAST)
            channel.packets_taken += last
            if end == frame.number:
                self.unread -= len(channel.inbox.popleft().payload)
        if taken:
            (time_ps,) = struct.unpack_from("<Q", frame.payload, frame.number + (end - 1) // channel.info.width * 8)
            self.clock.ps = max(getattr(self.clock, "ps", 0), time_ps)
        if was_full:
            self.changed.notify_all()
        channel.bytes_taken += len(taken)
        return bytes(taken), last

    def _block(self, circumstance: str) -> None:
        if self.ending is not None:
            raise SimulationEnded(f"{self.ending} ({circumstance})")
        self.blocked += 1
        if self.unread >= _QUEUE_LIMIT:
            self.changed.notify_all()
        try:
            self.changed.wait()
        finally:
            self.blocked -= 1

    def _pump(self, channel: Channel) -> None:
        while channel.outbox and len(channel.outbox[0]) <= channel.credit and self.ending is None:
            frame = channel.outbox.popleft()
            channel.credit -= len(frame)
            self.unsent -= len(frame)
            self._write(frame)

    def _write(self, frame: bytes) -> None:
        # The listening thread finds out why the simulation is gone.
        with contextlib.suppress(OSError):
            self.simulation.socket.sendall(frame)

    def _listen(self) -> None:
        while self.ending is None:
            try:
                frames = next(self.simulation.arrivals)
            except OSError as error:
                frames = [wire.Frame(wire.END, 1, 0, 0, str(error).encode())]
            with self.changed:
                for frame in frames:
                    self._handle(frame)
                self.changed.notify_all()
                while self.unread >= _QUEUE_LIMIT and not self.blocked and self.ending is None:
                    self.changed.wait()
        with contextlib.suppress(OSError):
            self.simulation.socket.shutdown(socket.SHUT_RDWR)

    def _handle(self, frame: wire.Frame) -> None:
        if frame.kind == wire.END:
            self.ending, self.failed = frame.payload.decode() or "the simulation has finished", bool(frame.flags)
        elif frame.kind == wire.CREDIT:
            self.channels[frame.port].credit += frame.number
            self._pump(self.channels[frame.port])
        elif frame.kind == wire.DATA and not self.channels[frame.port].closed:
            channel = self.channels[frame.port]
            channel.inbox.append(frame)
            channel.bytes_arrived += frame.number
            channel.packets_arrived += frame.flags & wire.LAST
            self.unread += len(frame.payload)


class Port:
    """Connects on first use, so that a script may make its ports and then hand them to child processes."""

    _lock = threading.Lock()
    _session: Session | None = None
    _unopened: ClassVar[deque[Port]] = deque()

    def __init__(self, name: str, inbound: bool) -> None:
        self.name, self._inbound = name, inbound
        self._link: tuple[Session, Channel] | None = None
        with Port._lock:
            if Port._session:
                Port._session.open(name, inbound)
            else:
                Port._unopened.append(self)

    def _connected(self) -> tuple[Session, Channel]:
        if self._link is None or self._link[0] is not Port._session:
            with Port._lock:
                Port._session = session = Port._session or Session(self.name)
                while Port._unopened:
                    other = Port._unopened.popleft()
                    session.open(other.name, other._inbound)
                self._link = (session, session.open(self.name, self._inbound))
        return self._link

    def disconnect(self) -> None:
        """Tells the simulation that this port gets or takes no more data."""
        if Port._session:
            session, channel = self._connected()
            session.close(channel)

    def end_of_simulation(self) -> None:
        """Closes every port of this process. The simulation ends when it has used up its input."""
        if Port._session:
            Port._session.close_all()


def _forget_parent() -> None:
    Port._lock, Port._session, Port._unopened = threading.Lock(), None, deque()


os.register_at_fork(after_in_child=_forget_parent)
