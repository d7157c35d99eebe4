"""RFC 6901 JSON Pointers."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ._values import MISSING, Value

_INDEX = re.compile(r"0|[1-9][0-9]{0,19}")


def pointer(*steps: str | int) -> str:
    """The pointer through these keys and indexes: `pointer("a/b", 0)` is "/a~1b/0"."""
    return "".join("/" + str(step).replace("~", "~0").replace("/", "~1") for step in steps)


def tokens(path: str) -> list[str]:
    first, *rest = path.split("/")
    if first or re.search("~(?![01])", path):
        raise ValueError(f"{path!r} is not a JSON Pointer: build one with pointer()")
    return [token.replace("~1", "/").replace("~0", "~") for token in rest]


def slot(container: Value, token: str) -> str | int:
    """The key or index by which `container` has the item that `token` names."""
    if isinstance(container, dict) and token in container:
        return token
    is_sequence = isinstance(container, (list, bytes))
    if is_sequence and _INDEX.fullmatch(token) and int(token) < len(container):
        return int(token)
    raise LookupError(f"there is nothing at {token!r}")


def find(value: Value, path: Iterable[str]) -> Value:
    try:
        for token in path:
            value = value[slot(value, token)]
    except LookupError:
        return MISSING
    return value
