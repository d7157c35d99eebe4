"""Turns messages in the JSON form into the XML format, and a child's XML back."""

from __future__ import annotations

import math
import re
from typing import Any
from xml.etree.ElementTree import Element, fromstring

Json = Any

_SPECIAL_FLOATS = {"NaN": "NaN", "Infinity": "INF", "-Infinity": "-INF"}
_ESCAPE_KEYS = ("$bytes", "$float", "$map")
_NUMBERS = {"version", "epoch", "resume", "signals", "seq", "id", "base", "at", "delete"}
_NUMBERS |= {"from", "to", "value", "window", "items"}
_BOOLEANS = {"acks", "model"}


def _escape(text: str) -> str:
    unwritable = r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4})|^\s(?=\s*$)"
    text = re.sub(unwritable, lambda match: f"_x{ord(match[0]):04X}_", text)
    return re.sub('[<>&"\t\n\r]', lambda match: f"&#{ord(match[0])};", text)


def _unescape(text: str) -> str:
    return re.sub(r"_x([0-9A-Fa-f]{4})_", lambda match: chr(int(match[1], 16)), text)


def _element(name: str, attributes: dict[str, Json], content: str = "") -> str:
    start = name
    for key, value in attributes.items():
        text = str(value).lower() if isinstance(value, bool) else str(value)
        start += f' {key}="{_escape(text)}"'
    return f"<{start}>{content}</{name}>" if content else f"<{start}/>"


def _write_value(value: Json, key: str | None = None) -> str:
    attributes = {} if key is None else {"key": key}
    if value is None:
        return _element("null", attributes)
    if isinstance(value, bool):
        return _element("bool", attributes, str(value).lower())
    if isinstance(value, (int, float)):
        return _element(type(value).__name__, attributes, repr(value))
    if isinstance(value, str):
        return _element("text", attributes, _escape(value))
    if isinstance(value, list):
        return _element("list", attributes, "".join(map(_write_value, value)))
    if list(value) == ["$bytes"]:
        return _element("bytes", attributes, value["$bytes"])
    if list(value) == ["$float"]:
        return _element("float", attributes, _SPECIAL_FLOATS[value["$float"]])
    entries = value["$map"] if list(value) == ["$map"] else value
    items = (_write_value(item, name) for name, item in entries.items())
    return _element("map", attributes, "".join(items))


def to_xml(message: Json) -> str:
    """A parent's message, or one operation of it."""
    fields = dict(message)
    name = fields.pop("type") if "type" in fields else fields.pop("op")
    content = ""
    for field in ("schema", "value"):
        if field in fields:
            content += _write_value(fields.pop(field))
    for method in fields.pop("methods", []):
        content += _element("method", method)
    for feed in fields.pop("feeds", []):
        content += _element("feed", feed)
    for operation in fields.pop("ops", []):
        content += to_xml(operation)
    for fault in fields.pop("faults", []):
        content += _element("fault", {"path": fault["path"]}, _escape(fault["message"]))
    for signal in fields.pop("names", []):
        content += _element("name", {}, _escape(signal))
    if "error" in fields:
        fields.update(fields.pop("error"))
        fields["error"] = fields.pop("kind")
    content += _escape(fields.pop("message", ""))
    return _element(name, fields, content)


def _read_value(element: Element) -> Json:
    text = element.text or ""
    if element.tag == "map":
        entries = {_unescape(item.attrib["key"]): _read_value(item) for item in element}
        needs_escape = len(entries) == 1 and next(iter(entries)) in _ESCAPE_KEYS
        return {"$map": entries} if needs_escape else entries
    if element.tag == "list":
        return [_read_value(item) for item in element]
    if element.tag == "float":
        if math.isfinite(float(text)):
            return float(text)
        return {"$float": text.replace("INF", "Infinity")}
    if element.tag == "int":
        return int(text)
    others = {
        "null": None,
        "bool": text == "true",
        "text": _unescape(text),
        "bytes": {"$bytes": text},
    }
    return others[element.tag]


def _read_attributes(element: Element) -> dict[str, Json]:
    fields: dict[str, Json] = {}
    for key, text in element.attrib.items():
        if key in _NUMBERS and text.isdecimal():
            fields[key] = int(text)
        elif key in _BOOLEANS:
            fields[key] = text == "true"
        else:
            fields[key] = _unescape(text)
    return fields


def from_xml(line: bytes) -> Json:
    """A child's message."""
    element = fromstring(line)
    message = {"type": element.tag, **_read_attributes(element)}
    if element.tag == "propose":
        message["ops"] = []
        for child in element:
            operation = {"op": child.tag, **_read_attributes(child)}
            if len(child):
                operation["value"] = _read_value(child[0])
            message["ops"].append(operation)
    elif element.tag in ("call", "open"):
        message["args"] = _read_value(element[0]) if len(element) else None
    elif element.text:
        message["message"] = _unescape(element.text)
    return message
