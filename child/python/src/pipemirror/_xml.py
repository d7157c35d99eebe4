"""XML with the protocol's one extra escape, `_xHHHH_`."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element

_ESCAPED = re.compile(r"_x([0-9A-Fa-f]{4})_")
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})")
_REFERENCES = {ord(char): f"&#{ord(char)};" for char in '<>&"\t\n\r'}


def escape(text: str) -> str:
    return _UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", text).translate(_REFERENCES)


def _unescape(text: str) -> str:
    return _ESCAPED.sub(lambda match: chr(int(match[1], 16)), text)


def tag(name: str, markup: str = "", attributes: dict[str, str | int | None] | None = None) -> str:
    """An element around `markup`, without the attributes that are None."""
    start = name
    for key, value in (attributes or {}).items():
        if value is not None:
            start += f' {key}="{escape(value) if isinstance(value, str) else value}"'
    return f"<{start}>{markup}</{name}>" if markup else f"<{start}/>"


def content(element: Element) -> str:
    return _unescape(element.text or "")


def attribute(element: Element, name: str) -> str:
    text = element.get(name)
    if text is None:
        raise ValueError(f"<{element.tag}> has no {name!r}")
    return _unescape(text)


def number(element: Element, name: str) -> int:
    text = attribute(element, name)
    if not text.isdecimal():
        raise ValueError(f"the {name!r} of <{element.tag}> is not a number")
    return int(text)
