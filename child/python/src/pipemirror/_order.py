"""The canonical order of a typed map's keys and of a set's members."""

from __future__ import annotations

import base64
import json
import math
import re
from collections.abc import Callable, Sequence

from ._values import INTEGERS, Value

Rank = tuple[int, int, str]

_PLAIN_DECIMAL = re.compile(r"0|-?[1-9][0-9]{0,38}")
_JSON_ESCAPES = {
    **{code: f"\\u{code:04x}" for code in [*range(0x20), *range(0x7F, 0xA0)]},
    **{ord(char): json.dumps(char)[1:-1] for char in '"\\\n\r\t'},
}


def key_rank(key: str) -> Rank:
    if _PLAIN_DECIMAL.fullmatch(key) and int(key) in INTEGERS:
        return 0, int(key), ""
    return 1, 0, key


def member_rank(member: Value) -> Rank:
    if type(member) is int:
        return 0, member, ""
    return (1, 0, member) if isinstance(member, str) else (2, 0, _json(member))


def position(items: Sequence[Value], wanted: Rank, rank: Callable[[Value], Rank]) -> int:
    """Where the item of this rank is, or belongs. `bisect` takes a key only from Python 3.10."""
    low, high = 0, len(items)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rank(items[middle]) < wanted else (low, middle)
    return low


def _json(value: Value) -> str:
    """Compact JSON as the parent spells it, which `json` does not for text and floats."""
    if isinstance(value, str):
        return f'"{value.translate(_JSON_ESCAPES)}"'
    if isinstance(value, bytes):
        return _json(base64.b64encode(value).decode())
    if isinstance(value, list):
        return "[" + ",".join(map(_json, value)) + "]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{_json(key)}:{_json(item)}" for key, item in value.items()) + "}"
    if isinstance(value, float):
        text = json.dumps(value)
        return re.sub(r"e\+?(-?)0*", r"e\1", text) if math.isfinite(value) else _json(text)
    return json.dumps(value)
