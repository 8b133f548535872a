"""Values of each data type, to and from little-endian bytes."""

from __future__ import annotations

import numbers
import struct
from collections.abc import Callable, Iterable
from typing import Any

_CODES = {
    "int8": "b",
    "uint8": "B",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float": "f",
    "double": "d",
    "bfloat16": "H",
}
_PART_TYPES = {"cint16": "int16", "cint32": "int32", "cfloat": "float"}


def scalar_type(datatype: str) -> str:
    scalar = _PART_TYPES.get(datatype, datatype)
    if scalar not in _CODES:
        raise ValueError(f"unknown data type '{datatype}'; there are: {', '.join([*_CODES, *_PART_TYPES])}")
    return scalar


def size_of(scalar: str) -> int:
    return struct.calcsize(_CODES[scalar])


def to_bytes(scalar: str, values: Iterable[Any]) -> bytes:
    if hasattr(values, "dtype"):
        array: Any = values
        if scalar != "bfloat16" and array.dtype == "<" + _CODES[scalar]:
            return array.tobytes()
        values = array.ravel().tolist()
    flat = list(values)
    if flat and isinstance(flat[0], numbers.Complex) and not isinstance(flat[0], numbers.Real):
        flat = [part for value in flat for part in (value.real, value.imag)]
    if scalar == "bfloat16":
        flat = [_nearest_bfloat16(value) for value in flat]
    layout = f"<{len(flat)}{_CODES[scalar]}"
    try:
        return struct.pack(layout, *flat)
    except (struct.error, OverflowError):
        return struct.pack(layout, *(_fitted(scalar, index, value) for index, value in enumerate(flat)))


def from_bytes(scalar: str, data: bytes | Iterable[int]) -> list[Any]:
    data = bytes(data)
    if len(data) % size_of(scalar):
        raise ValueError(f"{len(data)} bytes are no whole number of {scalar} values")
    values = struct.unpack(f"<{len(data) // size_of(scalar)}{_CODES[scalar]}", data)
    if scalar == "bfloat16":
        return from_bytes("float", to_bytes("uint32", [bits << 16 for bits in values]))
    return list(values)


def _fitted(scalar: str, index: int, value: Any) -> Any:
    """Whole numbers that NumPy holds as floats are welcome; nothing is rounded or wrapped."""
    try:
        whole = int(value) if "int" in scalar and value == int(value) else value
        struct.pack("<" + _CODES[scalar], whole)
    except (struct.error, OverflowError, TypeError, ValueError):
        raise ValueError(f"value {index}, {value!r}, does not fit {scalar}") from None
    return whole


def _nearest_bfloat16(value: float) -> int:
    (bits,) = struct.unpack("<I", struct.pack("<f", value))
    is_nan = bits & 0x7FFFFFFF > 0x7F800000
    return bits >> 16 if is_nan else (bits + 0x7FFF + (bits >> 16 & 1)) >> 16


class Conversions:
    """`int16ToByteArray`, `byteArrayTouInt16` and their kin, as methods of a port."""

    @staticmethod
    def create_byte_array(values: Iterable[int] = ()) -> bytearray:
        return bytearray(values)

    def __getattr__(self, name: str) -> Callable[[Any], Any]:
        for scalar in _CODES:
            if name.lower() == f"{scalar}tobytearray":
                return lambda values: bytearray(to_bytes(scalar, values))
            if name.lower() == f"bytearrayto{scalar}":
                return lambda data: from_bytes(scalar, data)
        raise AttributeError(f"Espalier's {type(self).__name__} has no '{name}'")
