"""RFC 6901 JSON Pointers."""

from __future__ import annotations

import re
from collections.abc import Iterable

from ._values import MISSING, Value

Steps = tuple[str, ...]
"""The tokens of a pointer."""

_INDEX = re.compile(r"0|[1-9][0-9]{0,19}")


def pointer(*steps: str | int) -> str:
    """The pointer through these keys and indexes: `pointer("a/b", 0)` is "/a~1b/0"."""
    # `str` of an enum's member is its name, even if the member is a str itself.
    texts = (step if isinstance(step, str) else str(step) for step in steps)
    return "".join("/" + text.replace("~", "~0").replace("/", "~1") for text in texts)


def tokens(path: str) -> Steps:
    if not isinstance(path, str):
        raise TypeError(f"a path is a str, not a {type(path).__name__}: build one with pointer()")
    first, *rest = path.split("/")
    if first or re.search("~(?![01])", path):
        raise ValueError(f"{path!r} is not a JSON Pointer: build one with pointer()")
    return tuple(token.replace("~1", "/").replace("~0", "~") for token in rest)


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
