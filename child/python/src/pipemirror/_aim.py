"""Whether a path still leads to the list items that it once did."""

from __future__ import annotations

from ._operations import Move, Operation, Splice
from ._pointer import Steps


class Aim:
    """For the path /rooms/2/name, `list_depths` is [1], and inserting a first room loses the aim.

    The replica's lock guards this.
    """

    def __init__(self, path: Steps, list_depths: list[int]) -> None:
        self.path = path
        self.is_lost = False
        self._list_depths = list_depths

    def follow_snapshot(self) -> None:
        self.is_lost |= bool(self._list_depths)

    def follow(self, written: Steps, operation: Operation) -> None:
        depth = len(written)
        is_around = depth < len(self.path) and self.path[:depth] == written
        if self.is_lost or not (is_around and self._list_depths):
            return
        if depth in self._list_depths:
            self.is_lost = _displaces(operation, int(self.path[depth]))
        else:
            # This replaces or removes the innermost item, or something that holds it.
            self.is_lost = depth <= self._list_depths[-1] + 1


def _displaces(operation: Operation, index: int) -> bool:
    """Whether an operation on a list may leave another item at `index`."""
    if isinstance(operation, Splice):
        shifts = operation.delete != len(operation.value)
        return operation.at <= index and (shifts or index < operation.at + operation.delete)
    if isinstance(operation, Move):
        first, last = sorted((operation.source, operation.target))
        return first < last and first <= index <= last
    return True
