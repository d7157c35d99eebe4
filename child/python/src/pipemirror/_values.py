"""The model's values, and their XML."""

from __future__ import annotations

import base64
import enum
import math
import struct
from typing import Any, Final, Literal
from xml.etree.ElementTree import Element

from ._everyday import key_text, simplified
from ._xml import attribute, content, escape, tag

Value = Any
"""None, bool, int, float, str, bytes, a list of values, or a dict of them by str.

A union would make a type checker demand a test at each step of `shop["goods"][0]`.
"""


class _Marker(enum.Enum):
    MISSING = enum.auto()
    SIGNALS_MISSED = enum.auto()

    def __repr__(self) -> str:
        return self.name

    __str__ = __repr__


MISSING: Final = _Marker.MISSING
"""Stands for a value that is not there, since None is a value."""

SIGNALS_MISSED: Final = _Marker.SIGNALS_MISSED
"""Stands in for one or more signals that were lost, because this child fell too far behind."""

SignalsMissed = Literal[_Marker.SIGNALS_MISSED]
"""The type of SIGNALS_MISSED."""

# What a parent with the default `nesting` limit reads. It disconnects a child that sends more.
MAX_NESTING: Final = 256
INTEGERS: Final = range(-(2**127), 2**128)
_PLAIN_TYPES: Final = (type(None), int, float, str, bytes, bytearray, list, tuple, dict)
_PLAIN_NAN: Final = "7ff8000000000000"


def _bits(number: float) -> str:
    return struct.pack(">d", number).hex()


def same(a: Value, b: Value) -> bool:
    """Like `==`, but floats compare by their bits, and 1, 1.0 and True all differ."""
    if a is b:
        return True
    if type(a) is not type(b):
        return False
    if isinstance(a, float):
        return _bits(a) == _bits(b)
    if isinstance(a, list):
        return len(a) == len(b) and all(map(same, a, b))
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(same(item, b[key]) for key, item in a.items())
    return bool(a == b)


def read_value(element: Element) -> Value:
    kind, text = element.tag, element.text or ""
    if kind == "text":
        return content(element)
    if kind == "int":
        return int(text)
    if kind == "map":
        return {attribute(item, "key"): read_value(item) for item in element}
    if kind == "list":
        return [read_value(item) for item in element]
    if kind == "float" and text == "NaN":
        return struct.unpack(">d", int(element.get("bits", _PLAIN_NAN), 16).to_bytes(8, "big"))[0]
    if kind == "float":
        return float(text)
    if kind == "bool" and text in ("true", "false"):
        return text == "true"
    if kind == "bytes":
        return base64.b64decode(text, validate=True)
    if kind == "null":
        return None
    raise ValueError(f"<{kind}> does not hold a value")


def write_value(value: Value, key: str | None = None, depth: int = 0) -> str:
    while not isinstance(value, _PLAIN_TYPES):
        if isinstance(value, _Marker):
            raise TypeError(f"a model cannot hold {value}")
        value = simplified(value)
    attributes: dict[str, str | int | None] = {"key": key}
    if value is None:
        return tag("null", "", attributes)
    if isinstance(value, bool):
        return tag("bool", "true" if value else "false", attributes)
    if isinstance(value, int):
        if int(value) not in INTEGERS:
            raise ValueError("a model's integers run from -2**127 to 2**128 - 1")
        return tag("int", str(int(value)), attributes)
    if isinstance(value, float):
        if math.isnan(value):
            return tag("float", "NaN", {**attributes, "bits": _bits(value)})
        return tag("float", repr(float(value)).replace("inf", "INF"), attributes)
    if isinstance(value, str):
        return tag("text", escape(value), attributes)
    if isinstance(value, (bytes, bytearray)):
        return tag("bytes", base64.b64encode(value).decode(), attributes)
    if depth >= MAX_NESTING:
        raise ValueError(f"a value nests more than {MAX_NESTING} deep, or contains itself")
    if isinstance(value, (list, tuple)):
        items = [write_value(item, None, depth + 1) for item in value]
        return tag("list", "".join(items), attributes)
    entries = {key_text(name): item for name, item in value.items()}
    if len(entries) < len(value):
        raise ValueError("two keys of a dict are the same as text, such as 1 and '1'")
    items = [write_value(item, name, depth + 1) for name, item in entries.items()]
    return tag("map", "".join(items), attributes)
