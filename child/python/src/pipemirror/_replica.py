"""What a mirror holds from one link to the next, and whom it tells."""

from __future__ import annotations

import enum
import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

from ._errors import Fault
from ._operations import Operation
from ._values import MISSING, Value

log = logging.getLogger("pipemirror")

T = TypeVar("T")


class State(enum.Enum):
    """Whether a mirror can be relied on."""

    CONNECTING = "connecting"
    """It has no model yet."""
    LIVE = "live"
    """It is following the parent."""
    RECONNECTING = "reconnecting"
    """The link is down, or a commit did not apply. It holds the last good model."""
    ABSENT = "absent"
    """It is connected, but the subtree that it mirrors is not there."""
    CLOSED = "closed"
    """It has ended with a goodbye, from either side."""
    LOST = "lost"
    """It has ended without one. `Mirror.wait_closed` raises the cause."""


@dataclass(frozen=True)
class Status:
    """The parent's dirty flag and validation errors."""

    changed: bool
    errors: tuple[Fault, ...]


@dataclass(frozen=True)
class Reading:
    """A mirror at one moment. `epoch` names the run of the parent in which `seq` counts."""

    value: Value = field(default=MISSING, repr=False)
    seq: int = 0
    state: State = State.CONNECTING
    status: Status | None = None
    epoch: int | None = None


@dataclass(frozen=True)
class Change:
    """One step of the model. `operations` is None for a snapshot."""

    seq: int
    old: Value = field(repr=False)
    new: Value = field(repr=False)
    operations: tuple[Operation, ...] | None


class Subscription:
    """A callback's registration. It lasts until `cancel`, or the end of a `with` block."""

    def __init__(self, cancel: Callable[[], object]) -> None:
        self._cancel = cancel

    def cancel(self) -> None:
        self._cancel()

    def __enter__(self) -> Subscription:
        return self

    def __exit__(self, *_: object) -> None:
        self.cancel()


class Callbacks(Generic[T]):
    def __init__(self) -> None:
        self._registered: dict[object, Callable[[T], object]] = {}

    def add(self, callback: Callable[[T], object]) -> Subscription:
        key = object()
        self._registered[key] = callback
        return Subscription(lambda: self._registered.pop(key, None))

    def call(self, argument: T) -> None:
        for key, callback in self._registered.copy().items():
            try:
                if key in self._registered:
                    callback(argument)
            except Exception:
                log.exception("a callback of the mirror failed")


class Replica:
    """Only the mirror's thread writes to this."""

    def __init__(self) -> None:
        self.reading = Reading()
        # `reading`, once its callbacks have returned. Waits go by this.
        self.settled = self.reading
        # False from a commit that did not apply until the next snapshot.
        self.resumable = False
        self.progress = threading.Condition()
        self.on_change = Callbacks[Change]()
        self.on_state = Callbacks[State]()

    def publish(self, reading: Reading, change: Change | None = None) -> None:
        before, self.reading = self.reading, reading
        if change:
            self.on_change.call(change)
        if reading.state is not before.state:
            self.on_state.call(reading.state)
        with self.progress:
            self.settled = reading
            self.progress.notify_all()

    def enter(self, state: State) -> None:
        self.publish(replace(self.reading, state=state))
