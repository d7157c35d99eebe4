"""The model, which commits change in place wherever nobody else can hold it.

A container is *private* from when a commit copies it until it, or a container around it, is handed
out. A commit copies the other containers on its paths, so what was handed out never changes.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial

from ._key_order import KeyOrder
from ._operations import Exclude, Include, Insert, Move, Operation, Remove, Set, Splice
from ._order import member_rank, position
from ._pointer import Steps, find, slot
from ._values import MISSING, Value, same


class _Private:
    """A private container, and the private containers directly in it."""

    def __init__(self, container: Value) -> None:
        self.container = container
        # By the id of the container, which stays the same when a list's items shift.
        self.parts: dict[int, _Private] = {}
        # The true order of a dict's keys, once a commit has needed to know a key's position.
        self._order: KeyOrder | None = None
        # A dict only appends, so placing a key moves all the later ones. That is put off until
        # somebody can see the order.
        self._is_out_of_order = False

    @property
    def order(self) -> KeyOrder:
        if self._order is None:
            self._order = KeyOrder(self.container)
        return self._order

    def add_key(self, index: int, key: str, value: Value) -> None:
        is_last = index == len(self.container)
        if self._order or not is_last:
            self.order.insert(index, key)
        self._is_out_of_order |= not is_last
        self.container[key] = value

    def remove_key(self, key: str) -> int:
        """Returns the index that the key had."""
        index = self.order.remove(key)
        self.forget([self.container.pop(key)])
        return index

    def forget(self, items: Iterable[Value]) -> None:
        """For items that leave the container. A rollback may bring them back, as shared ones."""
        for item in items:
            if part := self.parts.pop(id(item), None):
                part.place_all_keys()

    def place_keys(self) -> None:
        if self._is_out_of_order:
            entries = {key: self.container[key] for key in self.order.in_order()}
            self.container.clear()
            self.container.update(entries)
            self._is_out_of_order = False

    def place_all_keys(self) -> None:
        self.place_keys()
        for part in self.parts.values():
            part.place_all_keys()


class Model:
    """Not safe for threads: `Replica` holds its lock around each method."""

    def __init__(self, value: Value = MISSING) -> None:
        # A list of the one value, so that the root is an item like any other.
        self._top = _Private([value])

    @property
    def exists(self) -> bool:
        return self._top.container[0] is not MISSING

    def share(self, path: Steps = ()) -> Value:
        """The value at `path`, or MISSING. From now on it does not change."""
        owner: _Private | None = self._top
        value = self._top.container[0]
        for token in path:
            owner = owner.parts.get(id(value)) if owner else None
            value = find(value, (token,))
        if owner:
            owner.forget([value])
        return value

    def list_depths(self, path: Steps) -> list[int]:
        """The positions in `path` of the tokens that name an item of a list, or a byte."""
        depths = []
        value = self._top.container[0]
        for depth, token in enumerate(path):
            container, value = value, find(value, (token,))
            if value is not MISSING and not isinstance(container, dict):
                depths.append(depth)
        return depths

    def apply(self, operations: Sequence[tuple[Steps, Operation]]) -> None:
        """Applies all of them. If one does not fit, applies none and raises ValueError."""
        commit = _Commit()
        for path, operation in operations:
            try:
                commit.apply(self._top, path, operation)
            except (LookupError, TypeError, ValueError) as error:
                commit.roll_back()
                kind = type(operation).__name__
                raise ValueError(f"{kind} at {operation.path!r}: {error}") from None


class _Commit:
    """Makes changes, and remembers how to take them back."""

    def __init__(self) -> None:
        self._undo: list[Callable[[], object]] = []
        self._edited_maps: set[_Private] = set()

    def roll_back(self) -> None:
        for undo in reversed(self._undo):
            undo()
        # A map that has come back is no longer private, so nothing else would place its keys.
        for edited in self._edited_maps:
            edited.place_keys()

    def apply(self, top: _Private, path: Steps, operation: Operation) -> None:
        owner = top
        key: str | int = 0
        for depth, token in enumerate(path, 1):
            value = owner.container[key]
            is_last = depth == len(path)
            if is_last and isinstance(operation, (Insert, Remove)):
                if not isinstance(value, dict):
                    raise TypeError(f"a {type(value).__name__} has no keys")
                self._edit_map(self._private(owner, key), token, operation)
                return
            item_key = slot(value, token)
            if is_last and isinstance(value, bytes) and isinstance(operation, Set):
                edited = bytearray(value)
                edited[int(item_key)] = operation.value
                self._replace(owner, key, bytes(edited))
                return
            owner = self._private(owner, key)
            key = item_key
        self._edit(owner, key, operation)

    def _private(self, owner: _Private, key: str | int) -> _Private:
        """The container at `key`, which is copied first if somebody may hold it."""
        value = owner.container[key]
        if part := owner.parts.get(id(value)):
            return part
        if not isinstance(value, (list, dict)):
            raise TypeError(f"a {type(value).__name__} has no parts")
        part = _Private(value.copy())
        self._replace(owner, key, part.container)
        owner.parts[id(part.container)] = part
        return part

    def _replace(self, owner: _Private, key: str | int, value: Value) -> None:
        self._undo.append(partial(_put, owner, key, owner.container[key]))
        _put(owner, key, value)

    def _edit(self, owner: _Private, key: str | int, operation: Operation) -> None:
        value = owner.container[key]
        if isinstance(operation, Set):
            self._replace(owner, key, operation.value)
        elif isinstance(operation, Remove):
            self._replace(owner, key, MISSING)
        elif isinstance(operation, Splice) and isinstance(value, (list, str, bytes)):
            self._splice(owner, key, operation.at, operation.delete, operation.value)
        elif isinstance(operation, Move) and isinstance(value, (list, bytes)):
            if max(operation.source, operation.target) >= len(value):
                raise IndexError(f"there are only {len(value)} items")
            moved = value[operation.source : operation.source + 1]
            self._splice(owner, key, operation.source, 1, value[:0])
            self._splice(owner, key, operation.target, 0, moved)
        elif isinstance(operation, (Include, Exclude)) and isinstance(value, list):
            at = position(value, member_rank(operation.value), member_rank)
            is_member = same(value[at : at + 1], [operation.value])
            if is_member != isinstance(operation, Exclude):
                raise ValueError("it is a member already" if is_member else "it is not a member")
            self._splice(owner, key, at, int(is_member), [] if is_member else [operation.value])
        else:
            raise TypeError(f"it does not apply to a {type(value).__name__}")

    def _splice(self, owner: _Private, key: str | int, at: int, delete: int, items: Value) -> None:
        value = owner.container[key]
        if type(items) is not type(value):
            raise TypeError(f"a {type(items).__name__} does not go into a {type(value).__name__}")
        if at + delete > len(value):
            raise IndexError(f"there are only {len(value)} items")
        if isinstance(value, list):
            part = self._private(owner, key)
            deleted = _put_run(part, at, delete, items)
            self._undo.append(partial(_put_run, part, at, len(items), deleted))
        else:
            self._replace(owner, key, value[:at] + items + value[at + delete :])

    def _edit_map(self, owner: _Private, key: str, operation: Insert | Remove) -> None:
        entries = owner.container
        if (key in entries) != isinstance(operation, Remove):
            raise LookupError(
                "the key is there already" if key in entries else "there is no such key"
            )
        self._edited_maps.add(owner)
        if isinstance(operation, Remove):
            value = entries[key]
            self._undo.append(partial(owner.add_key, owner.remove_key(key), key, value))
            return

        at = operation.at
        index = (
            len(entries) if at is None else owner.order.sorted_index(key) if at == "sorted" else at
        )
        if index > len(entries):
            raise IndexError(f"there are only {len(entries)} keys")
        owner.add_key(index, key, operation.value)
        self._undo.append(partial(owner.remove_key, key))


def _put(owner: _Private, key: str | int, value: Value) -> None:
    owner.forget([owner.container[key]])
    owner.container[key] = value


def _put_run(owner: _Private, at: int, delete: int, items: list[Value]) -> list[Value]:
    deleted: list[Value] = owner.container[at : at + delete]
    owner.forget(deleted)
    owner.container[at : at + delete] = items
    return deleted
