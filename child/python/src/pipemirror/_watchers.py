"""Which watchers a commit concerns, and whether their values have changed."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from ._callbacks import Callback
from ._pointer import Steps, find
from ._values import Value, same


class Watcher(NamedTuple):
    path: Steps
    callback: Callback
    # True for `on_change`, which is told of every commit, with a `Change`.
    wants_commits: bool = False

    def keys(self) -> list[Hashable]:
        """It is found by a write to its path, or around it, or inside it."""
        around = [("within", self.path[:length]) for length in range(len(self.path))]
        return [("at", self.path), *around]


def keys_for(written: Sequence[Steps]) -> Iterator[Hashable]:
    """The keys of the watchers that writes to these paths may concern."""
    yield "at", ()
    for path in written:
        yield "within", path
        for length in range(1, len(path) + 1):
            yield "at", path[:length]


class Writes:
    """The paths that a commit wrote, such that a watcher finds its own without seeing the rest."""

    def __init__(self, written: Sequence[Steps]) -> None:
        self._written = dict.fromkeys(written)

    @cached_property
    def _beneath(self) -> dict[Steps, list[Steps]]:
        found: dict[Steps, list[Steps]] = {}
        for place in self._written:
            for length in range(len(place)):
                found.setdefault(place[:length], []).append(place)
        return found

    def inside(self, path: Steps) -> Iterable[Steps]:
        """The places that were written in the value at `path`, relative to it."""
        if any(path[:length] in self._written for length in range(len(path) + 1)):
            return [()]
        return (place[len(path) :] for place in self._beneath.get(path, ()))


def differs(path: Steps, old: Value, new: Value, written: Writes | None) -> bool:
    """Compares a watcher's values only where they were written to. None means anywhere."""
    places = [()] if written is None else written.inside(path)
    return not all(same(find(old, place), find(new, place)) for place in places)
