"""The operations of commits and proposals, and their XML. Each `path` is a JSON Pointer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal
from xml.etree.ElementTree import Element

from ._pointer import tokens
from ._values import Value, read_value, write_value
from ._xml import attribute, number, tag


@dataclass(frozen=True)
class Operation:
    """One change to the model."""

    path: str


@dataclass(frozen=True)
class Set(Operation):
    """Replaces a value that exists."""

    value: Value


@dataclass(frozen=True)
class Insert(Operation):
    """Adds the map key that `path` ends in: last, at an index, or in the canonical order."""

    value: Value
    at: int | Literal["sorted"] | None = None


@dataclass(frozen=True)
class Remove(Operation):
    """Removes the map key that `path` ends in."""


@dataclass(frozen=True)
class Splice(Operation):
    """In a list, text or bytes, replaces `delete` items from `at` with those of `value`."""

    at: int
    delete: int
    value: Value


@dataclass(frozen=True)
class Move(Operation):
    """Takes out a list's item `source`, and puts it back so that it is item `target`."""

    source: int
    target: int


@dataclass(frozen=True)
class Include(Operation):
    """Adds a member to a set, which shows as a sorted list."""

    value: Value


@dataclass(frozen=True)
class Exclude(Operation):
    """Removes a member from a set."""

    value: Value


@dataclass(frozen=True)
class Claim(Operation):
    """Changes nothing, but makes a proposal conflict if the value has changed."""


_KINDS = (Set, Insert, Remove, Splice, Move, Include, Exclude, Claim)


def read_operation(element: Element) -> Operation:
    kind, path = element.tag, attribute(element, "path")
    if kind == "remove":
        return Remove(path)
    if kind == "move":
        return Move(path, number(element, "from"), number(element, "to"))
    (value,) = map(read_value, element)
    if kind == "set":
        return Set(path, value)
    if kind == "splice":
        return Splice(path, number(element, "at"), number(element, "delete"), value)
    if kind == "insert" and element.get("at") == "sorted":
        return Insert(path, value, "sorted")
    if kind == "insert":
        return Insert(path, value, number(element, "at") if "at" in element.attrib else None)
    if kind == "include":
        return Include(path, value)
    if kind == "exclude":
        return Exclude(path, value)
    raise ValueError(f"<{kind}> is not an operation")


def write_operation(operation: Operation) -> str:
    """Raises for what is malformed, since the parent would answer that by disconnecting."""
    kind = next((kind for kind in _KINDS if isinstance(operation, kind)), None)
    if kind is None:
        raise TypeError(f"expected an operation, such as Set, not {type(operation).__name__}")
    tokens(operation.path)
    attributes: dict[str, str | int | None] = {"path": operation.path}
    if isinstance(operation, Move):
        attributes |= {"from": _count(operation.source), "to": _count(operation.target)}
    elif isinstance(operation, Splice):
        attributes |= {"at": _count(operation.at), "delete": _count(operation.delete)}
    elif isinstance(operation, Insert) and operation.at is not None:
        attributes["at"] = "sorted" if operation.at == "sorted" else _count(operation.at)
    markup = write_value(operation.value) if hasattr(operation, "value") else ""
    return tag(kind.__name__.lower(), markup, attributes)


def _count(count: int) -> int:
    if type(count) is not int or not 0 <= count < 2**64:
        raise ValueError(f"{count!r} is not a position or a count: those are integers from 0")
    return count
