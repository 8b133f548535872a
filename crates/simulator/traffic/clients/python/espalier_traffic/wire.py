"""The frames of the protocol, and how a generator finds its simulation. See docs/guides/traffic.md."""

from __future__ import annotations

import io
import itertools
import os
import socket
import struct
import sys
import time
from collections.abc import Iterator
from typing import NamedTuple

PROTOCOL = "espalier-traffic 1"
HEADER = struct.Struct("<BBHIQ")
HELLO, OPEN, CLAIM, DATA, CREDIT, WAIT, CLOSE, END = range(1, 9)
LAST, ALONE = 1, 2
MAX_PAYLOAD = 1 << 18

_NOTICE_SECONDS = 2
# Time for the generator's own simulation to appear, before it settles for one in an unrelated folder.
_STRANGER_SECONDS = 10


class Frame(NamedTuple):
    kind: int
    flags: int
    port: int
    number: int
    payload: bytes


class PortInfo(NamedTuple):
    index: int
    inbound: bool
    width: int
    free: bool


def encode(kind: int, port: int, flags: int = 0, number: int = 0, payload: bytes = b"") -> bytes:
    return HEADER.pack(kind, flags, port, len(payload), number) + payload


def read_frames(source: io.BufferedIOBase) -> Iterator[list[Frame]]:
    """Gives all the whole frames that have arrived at once: a run of small packets is thousands of them."""
    pending = b""
    while chunk := source.read1(MAX_PAYLOAD):
        pending += chunk
        frames, start = [], 0
        while start + HEADER.size <= len(pending):
            kind, flags, port, length, number = HEADER.unpack_from(pending, start)
            if not HELLO <= kind <= END or length > MAX_PAYLOAD:
                raise ConnectionError("the simulation sent a malformed message")
            end = start + HEADER.size + length
            if end > len(pending):
                break
            frames.append(Frame(kind, flags, port, number, pending[end - length : end]))
            start = end
        pending = pending[start:]
        if frames:
            yield frames
    raise ConnectionError("the simulation died")


class Simulation:
    """A connection that has been greeted."""

    def __init__(self, path: str) -> None:
        self.socket = socket.socket(socket.AF_UNIX)
        self.source = self.socket.makefile("rb")
        try:
            _connect(self.socket, path)
            self.socket.settimeout(_STRANGER_SECONDS)
            arrivals = read_frames(self.source)
            greeting, *early = next(arrivals)
            self.socket.settimeout(None)
        except OSError:
            self.close()
            raise
        protocol, self.home, *ports = greeting.payload.decode().split("\0")
        if protocol != PROTOCOL:
            raise RuntimeError(f"{path} speaks '{protocol}', but this client speaks '{PROTOCOL}'")
        self.arrivals = itertools.chain([early], arrivals)
        self.window = greeting.number
        self.ports: dict[str, PortInfo] = {}
        for index, line in enumerate(ports):
            direction, width, state, name = line.split(" ", 3)
            self.ports[name] = PortInfo(index, direction == "in", int(width), state == "free")

    def close(self) -> None:
        self.source.close()
        self.socket.close()

    def find_port(self, name: str) -> PortInfo:
        if name not in self.ports:
            raise ValueError(f"the simulation has no external port '{name}'; it has: {', '.join(self.ports)}")
        return self.ports[name]

    def distance(self) -> int | None:
        """Folders between the simulation's and ours, where one lies inside the other."""
        if os.environ.get("XTLM_IPC_SOCK_DIR"):
            return 0
        steps = os.path.relpath(self.home).split(os.sep)
        if ".." in steps and set(steps) != {".."}:
            return None
        return 0 if steps == ["."] else len(steps)


def _connect(connection: socket.socket, path: str) -> None:
    if len(os.fsencode(path)) <= 100:
        connection.connect(path)
        return
    folder = os.open(os.path.dirname(path), os.O_RDONLY)
    try:
        connection.connect(f"/proc/self/fd/{folder}/{os.path.basename(path)}")
    finally:
        os.close(folder)


def _running_simulations(folder: str) -> list[Simulation]:
    found = []
    for name in os.listdir(folder) if os.path.isdir(folder) else []:
        path = os.path.join(folder, name)
        try:
            if name.startswith("espalier-") and name.endswith(".sock") and os.lstat(path).st_uid == os.geteuid():
                found.append(Simulation(path))
        except OSError:
            continue  # It has just ended, or was killed.
    return found


def _choose(running: list[Simulation], port: str, waited: float) -> Simulation | None:
    offering = [one for one in running if port in one.ports and one.ports[port].free]
    related = [one for one in offering if one.distance() is not None]
    least = min((one.distance() or 0 for one in related), default=0)
    best = [one for one in related if one.distance() == least] or (offering if waited > _STRANGER_SECONDS else [])
    if len(best) > 1:
        raise RuntimeError(f"{len(best)} simulations wait on port '{port}'; give each its own XTLM_IPC_SOCK_DIR")
    nearest = [one for one in running if one.distance() == 0]
    if not best and len(nearest) == 1 and waited > _NOTICE_SECONDS:
        nearest[0].find_port(port)
    return best[0] if best else None


def find_simulation(port: str) -> Simulation:
    """Waits for the simulation that has this port free."""
    folder = os.environ.get("XTLM_IPC_SOCK_DIR") or f"/tmp/espalier-{os.geteuid()}"
    start, told = time.monotonic(), False
    while True:
        running, waited, chosen = _running_simulations(folder), time.monotonic() - start, None
        try:
            chosen = _choose(running, port, waited)
        finally:
            for other in running:
                if other is not chosen:
                    other.close()
        if chosen:
            return chosen
        if waited > _NOTICE_SECONDS and not told:
            print(f"Waiting for a simulation with the port '{port}' in {folder}", file=sys.stderr)
            told = True
        time.sleep(min(0.1, 0.005 + waited / 20))
