"""The digest by which a parent checks a mirror: FNV-1a over the binary encoding."""

from __future__ import annotations

import struct
from collections.abc import Iterator

from ._values import Value


def digest(value: Value) -> int:
    state = 0xCBF29CE484222325
    for part in _encode(value):
        for byte in part:
            state = (state ^ byte) * 0x100000001B3 & 0xFFFFFFFFFFFFFFFF
    return state


def _encode(value: Value) -> Iterator[bytes]:
    if value is None:
        yield b"\0"
    elif isinstance(value, bool):
        yield b"\2" if value else b"\1"
    elif isinstance(value, int):
        yield (b"\4" if value < 0 else b"\3") + _number(abs(value))
    elif isinstance(value, float):
        yield b"\5" + struct.pack("<d", value)
    elif isinstance(value, str):
        yield b"\6" + _blob(value.encode())
    elif isinstance(value, bytes):
        yield b"\7" + _blob(value)
    elif isinstance(value, list):
        yield b"\x08" + _number(len(value))
        for item in value:
            yield from _encode(item)
    else:
        yield b"\x09" + _number(len(value))
        for key, item in value.items():
            yield _blob(key.encode())
            yield from _encode(item)


def _blob(data: bytes) -> bytes:
    return _number(len(data)) + data


def _number(number: int) -> bytes:
    if number < 251:
        return bytes([number])
    for marker, size in ((251, 2), (252, 4), (253, 8)):
        if number.bit_length() <= 8 * size:
            return bytes([marker]) + number.to_bytes(size, "little")
    return bytes([254]) + number.to_bytes(16, "little")
