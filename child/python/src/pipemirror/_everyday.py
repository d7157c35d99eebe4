"""A program's own values, in the form that serde reads."""

from __future__ import annotations

import dataclasses
import datetime
import decimal
import enum
import pathlib
import uuid
from collections import deque
from collections.abc import Mapping, Set
from typing import Any


def simplified(value: Any) -> Any:
    """A simpler stand-in for a value that is not of a model's own types. Its parts stay as is."""
    if isinstance(value, enum.Enum):
        return value.value
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, (datetime.date, datetime.time)):
        return _rfc_3339(value)
    if isinstance(value, decimal.Decimal):
        return _number(value)
    if isinstance(value, (uuid.UUID, pathlib.PurePath)):
        return str(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Set):
        return _in_order(value)
    if isinstance(value, deque):
        return list(value)
    raise TypeError(
        f"a model cannot hold a {type(value).__name__}: "
        "use a dataclass, a dict, a list, an enum or a plain value"
    )


def key_text(key: Any) -> str:
    """A map's keys are text, and serde reads an integer from its digits."""
    if isinstance(key, str):
        return key
    if isinstance(key, int) and not isinstance(key, bool):
        return str(int(key))
    if isinstance(key, (enum.Enum, datetime.date, uuid.UUID, pathlib.PurePath)):
        return key_text(simplified(key))
    raise TypeError(f"a map's key is a str, an int or an enum, not a {type(key).__name__}")


def _rfc_3339(value: datetime.date | datetime.time) -> str:
    """A naive time gets no offset, because any would be a guess."""
    offset = value.utcoffset() if isinstance(value, datetime.datetime) else None
    # RFC 3339 has no seconds in an offset, which some zones had long ago.
    if isinstance(value, datetime.datetime) and offset and offset.total_seconds() % 60:
        value = value.astimezone(datetime.timezone.utc)
    return value.isoformat()


def _number(value: decimal.Decimal) -> int | float:
    if value.is_finite() and value.as_tuple().exponent == 0:
        return int(value)
    if not value.is_finite() or decimal.Decimal(repr(float(value))) == value:
        return float(value)
    raise ValueError(f"a float cannot hold all of {value}: round it, or send it as a str")


def _in_order(members: Set[Any]) -> list[Any]:
    """Sorted if they can be, so that equal sets are sent alike."""
    try:
        return sorted(members)
    except TypeError:
        return sorted(members, key=repr)
