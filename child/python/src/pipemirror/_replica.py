"""What a mirror holds from one link to the next, and whom it tells."""

from __future__ import annotations

import enum
import threading
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from ._aim import Aim
from ._callbacks import Callback, Index, Subscription
from ._errors import Fault
from ._interface import Check
from ._model import Model
from ._operations import Operation
from ._pointer import Steps, tokens
from ._values import MISSING, Value
from ._waiting import Progress, Topic
from ._watchers import Watcher, Writes, differs, keys_for

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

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


CURRENT = (State.LIVE, State.ABSENT)
ENDED = (State.CLOSED, State.LOST)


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


class Standing(NamedTuple):
    """A `Reading` without the value, since handing that out makes the next commit copy."""

    seq: int = 0
    state: State = State.CONNECTING
    status: Status | None = None
    epoch: int | None = None


class Replica:
    """The mirror's thread writes to this, and runs the callbacks. Any thread may end it."""

    def __init__(self) -> None:
        # Guards the model, `standing` and the indexes. It is never held while a callback runs.
        self.lock = threading.RLock()
        self.standing = Standing()
        # `standing`, once its callbacks have returned. Waits go by this.
        self.settled = self.standing
        self.progress = Progress()
        # Why the state is LOST.
        self.error: BaseException | None = None
        # False from a commit that did not apply until the next snapshot.
        self.resumable = False
        # The number of the last signal that was delivered, in the epoch of `standing`.
        self.last_signal: int | None = None
        self.methods: tuple[str, ...] = ()
        self.feeds: tuple[str, ...] = ()
        self.last_check: Check | None = None
        # For `async def` callbacks that were added from outside any loop.
        self.loop: AbstractEventLoop | None = None
        self._model = Model()
        self._aims: set[Aim] = set()
        self._announced = State.CONNECTING
        self._watchers = Index[Watcher]()
        self._state_callbacks = Index[Callback]()
        self._signal_callbacks = Index[Callback]()

    def get(self, path: Steps = ()) -> Value:
        with self.lock:
            return self._model.share(path)

    def read(self) -> Reading:
        with self.lock:
            return Reading(self._model.share(), *self.standing)

    def aim(self, path: Steps) -> Aim:
        """Follows the list items on `path` until `forget_aim`."""
        with self.lock:
            aim = Aim(path, self._model.list_depths(path))
            self._aims.add(aim)
        return aim

    def forget_aim(self, aim: Aim) -> None:
        with self.lock:
            self._aims.remove(aim)

    def watch(self, watcher: Watcher) -> Subscription:
        return self._subscribe(self._watchers, watcher, watcher.callback, watcher.keys())

    def on_state(self, function: Callable[[State], object]) -> Subscription:
        callback = Callback(function)
        return self._subscribe(self._state_callbacks, callback, callback, [None])

    def on_signal(self, name: str, function: Callable[[Value], object]) -> Subscription:
        callback = Callback(function)
        return self._subscribe(self._signal_callbacks, callback, callback, [name])

    def _subscribe(
        self, index: Index[T], entry: T, callback: Callback, keys: list[Hashable]
    ) -> Subscription:
        def cancel() -> None:
            callback.is_cancelled = True
            with self.lock:
                index.remove(number, keys)

        with self.lock:
            number = index.add(entry, keys)
        return Subscription(cancel)

    def signal(self, names: Iterable[str] | None, value: Value) -> None:
        """Tells the subscribers to these names, or to any."""
        with self.lock:
            callbacks = self._signal_callbacks.find(names)
        for callback in callbacks:
            self._run(callback, value)

    def load(self, value: Value, standing: Standing) -> None:
        """Takes a snapshot as the model."""
        with self.lock:
            watchers = self._watchers.find()
            old = self._values_of(watchers)
            self._model = Model(value)
            for aim in self._aims:
                aim.follow_snapshot()
            new = self._values_of(watchers)
            self._stand(standing)
        self._tell(watchers, old, new, None, None)

    def commit(self, operations: tuple[Operation, ...], standing: Standing) -> None:
        """Raises ValueError if the operations do not fit, and then nothing has changed."""
        written = [tokens(operation.path) for operation in operations]
        with self.lock:
            watchers = self._watchers.find(keys_for(written)) if self._watchers else []
            old = self._values_of(watchers)
            self._model.apply(list(zip(written, operations)))
            for aim in self._aims:
                for path, operation in zip(written, operations):
                    aim.follow(path, operation)
            new = self._values_of(watchers)
            self._stand(standing)
        self._tell(watchers, old, new, operations, Writes(written))

    def advance(self, standing: Standing) -> None:
        """Moves on, with the same model."""
        with self.lock:
            self._stand(standing)
        self._settle()

    def enter(self, state: State, error: BaseException | None = None) -> None:
        with self.lock:
            self._change_state(state, error)
        self._settle()

    def end_now(self, state: State, error: BaseException | None = None) -> None:
        """Ends without the mirror's thread, which is in a callback or is not there."""
        with self.lock:
            self._change_state(state, error)
            self.settled = self.standing
        self.progress.notify_all()

    def _change_state(self, state: State, error: BaseException | None) -> None:
        if self.standing.state not in ENDED:
            self.error = error
            self.standing = self.standing._replace(state=state)

    def _stand(self, standing: Standing) -> None:
        if self.standing.state in ENDED:
            standing = standing._replace(state=self.standing.state)
        elif standing.state is State.LIVE and not self._model.exists:
            standing = standing._replace(state=State.ABSENT)
        self.standing = standing

    def _values_of(self, watchers: list[Watcher]) -> list[Value]:
        return [self._model.share(watcher.path) for watcher in watchers]

    def _tell(
        self,
        watchers: list[Watcher],
        old_values: list[Value],
        new_values: list[Value],
        operations: tuple[Operation, ...] | None,
        written: Writes | None,
    ) -> None:
        for watcher, old, new in zip(watchers, old_values, new_values):
            if watcher.wants_commits:
                self._run(watcher.callback, Change(self.standing.seq, old, new, operations))
            elif differs(watcher.path, old, new, written):
                self._run(watcher.callback, old, new)
        self._settle()

    def _run(self, callback: Callback, *arguments: object) -> None:
        # After `end_now`, `close` has returned, and its caller expects to hear no more.
        if self.settled.state not in ENDED:
            callback.run(self.loop, *arguments)

    def _settle(self) -> None:
        try:
            if self.standing.state is not self._announced:
                self._announced = self.standing.state
                with self.lock:
                    callbacks = self._state_callbacks.find()
                for callback in callbacks:
                    callback.run(self.loop, self._announced)
        # Even `sys.exit` in a callback must not leave anybody waiting.
        finally:
            with self.lock:
                old = self.settled
                new = self.settled = self.standing
            if new.state is not old.state or new.epoch != old.epoch:
                self.progress.notify_all()
            else:
                self.progress.notify(Topic.MODEL)
                self.progress.notify_numbers(range(old.seq + 1, new.seq + 1))
