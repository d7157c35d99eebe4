"""Which watchers a commit concerns, and whether their values have changed."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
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


def differs(path: Steps, old: Value, new: Value, written: Sequence[Steps] | None) -> bool:
    """Compares a watcher's values only where they were written to. None means anywhere."""
    if written is None or any(path[: len(place)] == place for place in written):
        return not same(old, new)
    inside = {place[len(path) :] for place in written if place[: len(path)] == path}
    return not all(same(find(old, place), find(new, place)) for place in inside)
