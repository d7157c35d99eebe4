"""Applies a commit by copying the containers on its paths, so that the old model stays whole."""

from __future__ import annotations

from collections.abc import Iterable

from ._operations import Exclude, Include, Insert, Move, Operation, Remove, Set, Splice
from ._order import key_rank, member_rank, position
from ._pointer import slot, tokens
from ._values import MISSING, Value, same


def apply(model: Value, operations: Iterable[Operation]) -> Value:
    """The model after the operations. Raises ValueError if one does not fit."""
    draft = _Draft()
    for operation in operations:
        try:
            model = draft.rewrite(model, tokens(operation.path), operation)
        except (LookupError, TypeError, ValueError) as error:
            raise ValueError(f"{type(operation).__name__} at {operation.path!r}: {error}") from None
    return model


class _Draft:
    """Remembers its copies, so that a commit copies each container once."""

    def __init__(self) -> None:
        # Holding each copy keeps its id from being reused.
        self._copies: dict[int, Value] = {}

    def rewrite(self, value: Value, path: list[str], operation: Operation) -> Value:
        if not path:
            return self._edit(value, operation)
        if len(path) == 1 and isinstance(operation, (Insert, Remove)):
            return self._edit_map(value, path[0], operation)
        key = slot(value, path[0])
        item = self.rewrite(value[key], path[1:], operation)
        copy = self._writable(value)
        copy[key] = item
        return _finished(copy)

    def _writable(self, container: Value) -> Value:
        if isinstance(container, bytes):
            return bytearray(container)
        if id(container) not in self._copies:
            container = container.copy()
            self._copies[id(container)] = container
        return container

    def _edit(self, value: Value, operation: Operation) -> Value:
        if isinstance(operation, Set):
            return operation.value
        if isinstance(operation, Remove):
            return MISSING
        if isinstance(operation, Splice) and isinstance(value, (list, str, bytes)):
            return self._splice(value, operation.at, operation.delete, operation.value)
        if isinstance(operation, Move) and isinstance(value, (list, bytes)):
            if max(operation.source, operation.target) >= len(value):
                raise IndexError(f"there are only {len(value)} items")
            copy = self._writable(value)
            copy.insert(operation.target, copy.pop(operation.source))
            return _finished(copy)
        if isinstance(operation, (Include, Exclude)) and isinstance(value, list):
            at = position(value, operation.value, member_rank)
            is_member = same(value[at : at + 1], [operation.value])
            if is_member != isinstance(operation, Exclude):
                raise ValueError("it is a member already" if is_member else "it is not a member")
            return self._splice(value, at, int(is_member), [] if is_member else [operation.value])
        raise TypeError(f"it does not apply to a {type(value).__name__}")

    def _splice(self, value: Value, at: int, delete: int, items: Value) -> Value:
        if type(items) is not type(value):
            raise TypeError(f"a {type(items).__name__} does not go into a {type(value).__name__}")
        if at + delete > len(value):
            raise IndexError(f"there are only {len(value)} items")
        if not isinstance(value, list):
            return value[:at] + items + value[at + delete :]
        copy = self._writable(value)
        copy[at : at + delete] = items
        return copy

    def _edit_map(self, value: Value, key: str, operation: Insert | Remove) -> Value:
        if not isinstance(value, dict):
            raise TypeError(f"a {type(value).__name__} has no keys")
        if (key in value) != isinstance(operation, Remove):
            raise LookupError(
                "the key is there already" if key in value else "there is no such key"
            )
        copy = self._writable(value)
        if isinstance(operation, Remove):
            del copy[key]
            return copy
        later: list[str] = []
        if operation.at is not None:
            keys = list(copy)
            at = position(keys, key, key_rank) if operation.at == "sorted" else operation.at
            if at > len(keys):
                raise IndexError(f"there are only {len(keys)} keys")
            later = keys[at:]
        # A dict only appends, so the keys that belong after the new one are appended again.
        copy[key] = operation.value
        for moved in later:
            copy[moved] = copy.pop(moved)
        return copy


def _finished(copy: Value) -> Value:
    return bytes(copy) if isinstance(copy, bytearray) else copy
