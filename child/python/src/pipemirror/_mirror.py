"""`Mirror`: reading, watching, waiting and proposing."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Coroutine, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from . import _tasks
from ._callbacks import Callback, Subscription
from ._client import CLOSE_TIMEOUT, Client, check_name, in_background
from ._controls import Controls, Setting
from ._errors import Conflict, Fault, NotLive, OutcomeUnknown, Refused
from ._interface import Check
from ._operations import Operation, Set, write_operation
from ._pointer import tokens
from ._replica import ENDED, Change, Reading, State
from ._session import Request, Verdict
from ._settings import MAX_MESSAGE_BYTES, MAX_REQUEST_BYTES, Settings
from ._signals import Signals
from ._turns import Turns
from ._values import MISSING, Value, write_value
from ._waiting import Deadline, Topic, seconds
from ._watchers import Watcher
from ._xml import tag

if TYPE_CHECKING:
    from concurrent.futures import Future


class Mirror(Client):
    """A copy of a parent's model, which a thread of its own keeps up to date.

    `connect`, or a `with` block, starts it. Callbacks that are added before then see the first
    snapshot too. They run on the mirror's thread, and the parent gets its ack once they have
    returned. An exception in one is logged. Any thread may use a mirror.

    Each method that waits has an `_async` twin, and takes None as a timeout to wait for ever.

    Args:
        pipe: A name or a path. The default is $PIPEMIRROR_PIPE, and failing that "pipemirror".
        only: A JSON Pointer: mirror just this subtree. All other paths are then relative to it.
        timeout: The seconds to wait for a parent to appear, to answer, or to read a message.
        reconnect: Outlive the link, and follow the same parent or the next one on this pipe.
        heartbeat: Ping a parent that is silent for this many seconds, and give it up after
            three times as long. A parent that dies is noticed at once anyway.
        trust: Other users whose parent may be followed, by name or by id.
        max_message_bytes: The most to read as one message. A snapshot is one message.
        max_request_bytes: The most to send as one proposal or call. A parent disconnects a child
            that exceeds its `child_message_bytes`, so the two should be equal.
        interface: The document that this child was written for, as JSON text. The parent checks
            it at each connect and reconnect. A break ends the mirror with InterfaceMismatch.
        on_break: Call this with a `Check` that has breaks, and go on.
    """

    def __init__(
        self,
        pipe: str | os.PathLike[str] | None = None,
        *,
        only: str = "",
        timeout: float | None = 5.0,
        reconnect: bool = False,
        heartbeat: float | None = None,
        trust: Iterable[str | int] | str | int = (),
        max_message_bytes: int = MAX_MESSAGE_BYTES,
        max_request_bytes: int = MAX_REQUEST_BYTES,
        interface: str | None = None,
        on_break: Callable[[Check], object] | None = None,
    ) -> None:
        settings = Settings(
            pipe,
            timeout,
            reconnect,
            heartbeat,
            trust,
            max_message_bytes,
            max_request_bytes,
            self._interface if interface is None else interface,
            on_break,
        )
        settings.ask_for_model(only)
        if only and self._interface:
            raise ValueError(
                "a generated Mirror has the type of the whole model: "
                "for a part, use pipemirror.Mirror(only=..., interface=INTERFACE)"
            )
        super().__init__(settings)
        self._turns = Turns(self._replica)
        self._controls = Controls(self._replica, self._live_link)

    def __repr__(self) -> str:
        standing = self._replica.standing
        return f"<Mirror {standing.state.value} at seq {standing.seq}>"

    def close(self, timeout: float | None = CLOSE_TIMEOUT) -> None:
        """Says goodbye and stops following. The model can still be read.

        The writes of `set` first get `timeout` seconds to be answered. A callback that is running
        then gets as long to return, and after that is left to finish by itself.
        """
        try:
            if threading.current_thread() is not self._follower:
                controls = self._controls
                self._replica.progress.wait(controls, controls.are_done, Deadline(timeout))
        finally:
            super().close(timeout)

    async def close_async(self, timeout: float | None = CLOSE_TIMEOUT) -> None:
        """Like `close`."""
        try:
            if threading.current_thread() is not self._follower:
                controls, progress = self._controls, self._replica.progress
                await progress.wait_async(controls, controls.are_done, Deadline(timeout))
        finally:
            await super().close_async(timeout)

    def read(self) -> Reading:
        """The value, sequence number, state and parent's status, all of one moment."""
        return self._replica.read()

    @property
    def value(self) -> Value:
        """The model, or MISSING. Later commits leave it as it is; do not change it either."""
        return self._replica.get()

    def get(self, path: str) -> Value:
        """The value at `path`, or MISSING. Later commits need not copy what lies around it."""
        return self._replica.get(tokens(path))

    @property
    def seq(self) -> int:
        """The sequence number of the model."""
        return self._replica.standing.seq

    def on_change(self, callback: Callable[[Change], object]) -> Subscription:
        """Calls back after each commit and each snapshot."""
        return self._replica.watch(Watcher((), Callback(callback), wants_commits=True))

    def watch(self, path: str, callback: Callable[[Value, Value], object]) -> Subscription:
        """Calls back with the old and the new value at `path`. Either may be MISSING."""
        return self._replica.watch(Watcher(tokens(path), Callback(callback)))

    def on_signal(self, name: str, callback: Callable[[Value], object]) -> Subscription:
        """Calls back with each such signal's value, or with SIGNALS_MISSED where some are lost."""
        self._expect_signal(name)
        return self._replica.on_signal(name, callback)

    def signals(self, name: str) -> Signals:
        """A receiver for the signals of this name, from now on."""
        self._expect_signal(name)
        return Signals(self._replica, name, self._check_may_wait)

    def _expect_signal(self, name: str) -> None:
        check_name("signal", name)
        if self._settings.interface:
            self._settings.interface.expect_signal(name)

    def wait_for(self, holds: Callable[[Value], object], timeout: float | None = None) -> Value:
        """Returns the model once it is live and `holds` is true of it, or raises TimeoutError."""
        return self._wait(Topic.MODEL, self._finding(holds), Deadline(timeout)).value

    async def wait_for_async(
        self, holds: Callable[[Value], object], timeout: float | None = None
    ) -> Value:
        """Like `wait_for`."""
        return (await self._wait_async(Topic.MODEL, self._finding(holds), Deadline(timeout))).value

    def wait_for_seq(self, seq: int, timeout: float | None = None) -> None:
        """Waits until commit `seq` is applied and its callbacks have returned."""
        self._wait(seq, lambda: self._has_reached(seq), Deadline(timeout))

    async def wait_for_seq_async(self, seq: int, timeout: float | None = None) -> None:
        """Like `wait_for_seq`."""
        await self._wait_async(seq, lambda: self._has_reached(seq), Deadline(timeout))

    def propose(
        self, *operations: Operation, base: Reading | None = None, timeout: float | None = 5.0
    ) -> Verdict:
        """Asks for one commit, and returns once the mirror shows it.

        `base` is the reading that the edit was worked out from; the default is the present one.
        Raises Refused, NotLive or OutcomeUnknown.
        """
        return self._propose(operations, base, Deadline(timeout))

    async def propose_async(
        self, *operations: Operation, base: Reading | None = None, timeout: float | None = 5.0
    ) -> Verdict:
        """Like `propose`. If the task is cancelled, the outcome is unknown."""
        return await self._propose_async(operations, base, Deadline(timeout))

    def propose_nowait(
        self, *operations: Operation, base: Reading | None = None, timeout: float | None = 5.0
    ) -> Future[Verdict]:
        """Sends a proposal, and returns its future at once, so that a callback may use this."""
        return self._ask_nowait(
            self._proposing(_markup(operations), base), _verdict, Deadline(timeout)
        )

    def propose_retrying(
        self, edit: Callable[[Value], Iterable[Operation]], timeout: float | None = 5.0
    ) -> Verdict:
        """Proposes what `edit` makes of the model, and again on a newer one after each conflict.

        It first waits for this mirror's earlier retrying proposals, so they take effect in order.
        """
        deadline = Deadline(timeout)
        self._check_may_wait()
        with self._turns.join(threading.current_thread()) as turn:
            if not self._turns.would_deadlock(turn):
                with self._waiting_in_line():
                    self._wait(turn, lambda: self._turns.is_due(turn), deadline)
            while True:
                base = self._wait(Topic.MODEL, self._current_reading, deadline)
                operations = tuple(edit(base.value))
                try:
                    return self._propose(operations, base, deadline)
                except (Conflict, NotLive):
                    if deadline.has_passed:
                        raise

    async def propose_retrying_async(
        self, edit: Callable[[Value], Iterable[Operation]], timeout: float | None = 5.0
    ) -> Verdict:
        """Like `propose_retrying`. `edit` is a plain function."""
        deadline = Deadline(timeout)
        with self._turns.join(threading.current_thread()) as turn:
            return await self._retry_async(turn, edit, deadline)

    def propose_retrying_nowait(
        self, edit: Callable[[Value], Iterable[Operation]], timeout: float | None = 5.0
    ) -> Future[Verdict]:
        """Like `propose_retrying`, but returns a future at once. `edit` runs on another thread."""
        deadline = Deadline(timeout)
        self._check_begun()
        cleanup = ExitStack()
        turn = cleanup.enter_context(self._turns.join(_tasks.background().thread))
        return in_background(self._retry_async(turn, edit, deadline), cleanup)

    def set(
        self,
        path: str,
        value: Value,
        *,
        method: str | None = None,
        args: Value = MISSING,
        timeout: float | None = 5.0,
    ) -> Future[None]:
        """Writes for a control, such as a slider, and returns a future at once.

        One write to a path is in flight at a time. A newer one replaces the one that waits, and
        shares its future. If another list item may have taken the place of one on `path`, the
        write fails with Conflict instead.

        It is a proposal, or else a call of `method` with `args`, which default to `value`.
        `timeout` counts from when it is sent.
        """
        steps = tokens(path)
        self._check_begun()
        # It is encoded now, so that a mistake is raised here, and later changes do not reach it.
        if method is not None:
            check_name("method", method)
            markup = write_value(value if args is MISSING else args)
        elif args is MISSING:
            markup = write_operation(Set(path, value))
        else:
            raise ValueError("`args` is for a write through a `method`")

        async def send(base: Reading, deadline: Deadline) -> object:
            if method is None:
                return _verdict(await self._ask_async(self._proposing(markup, base), deadline))
            return (await self._ask_async(self._calling(method, markup), deadline)).result()

        return self._controls.set(steps, Setting(value, send, seconds(timeout)))

    def shown(self, path: str) -> Value:
        """What a control shows: the last value `set` at `path` until it is answered, else `get`."""
        return self._controls.shown(tokens(path))

    async def _retry_async(
        self, turn: object, edit: Callable[[Value], Iterable[Operation]], deadline: Deadline
    ) -> Verdict:
        with self._waiting_in_line():
            await self._wait_async(turn, lambda: self._turns.is_due(turn), deadline)
        while True:
            base = await self._wait_async(Topic.MODEL, self._current_reading, deadline)
            operations = tuple(edit(base.value))
            try:
                return await self._propose_async(operations, base, deadline)
            except (Conflict, NotLive):
                if deadline.has_passed:
                    raise

    @contextmanager
    def _waiting_in_line(self) -> Iterator[None]:
        """Time that runs out behind earlier proposals is a conflict, unless the link is down."""
        try:
            yield
        except TimeoutError:
            if not self._live_link():
                raise
            fault = Fault("", "its time ran out behind this mirror's earlier proposals")
            raise Conflict("conflict", (fault,)) from None

    def _propose(
        self, operations: Iterable[Operation], base: Reading | None, deadline: Deadline
    ) -> Verdict:
        return _verdict(self._ask(self._proposing(_markup(operations), base), deadline))

    async def _propose_async(
        self, operations: Iterable[Operation], base: Reading | None, deadline: Deadline
    ) -> Verdict:
        return _verdict(await self._ask_async(self._proposing(_markup(operations), base), deadline))

    @contextmanager
    def _proposing(self, markup: str, base: Reading | None) -> Iterator[Request]:
        if not (base is None or isinstance(base, Reading)):
            raise TypeError(f"a base is what read() returns, not a {type(base).__name__}")
        link = self._live_link()
        if not link:
            raise NotLive(f"nothing was proposed, because the mirror is {self._why_not_live()}")
        present = self._replica.standing
        if base and base.epoch != present.epoch:
            raise Conflict("conflict", (Fault("", "the base is from an earlier parent"),))
        proposal = next(self._request_ids)
        message = tag("propose", markup, {"id": proposal, "base": (base or present).seq})
        if excess := self._settings.excess(message):
            raise ValueError(f"the proposal {excess}")
        with self._asking(link, proposal, message) as request:
            yield request

    def _has_reached(self, seq: int) -> bool | None:
        settled = self._replica.settled
        return (settled.epoch is not None and settled.seq >= seq) or None

    def _current_reading(self) -> Reading | None:
        return self.read() if self._live_link() else None

    def _finding(self, holds: Callable[[Value], object]) -> Callable[[], Reading | None]:
        """A poll for a live reading of which `holds` is true, and whose callbacks have returned."""
        found: Reading | None = None

        def poll() -> Reading | None:
            nonlocal found
            if found is None:
                reading = self.read()
                if reading.state is not State.LIVE or not _is_true(holds(reading.value)):
                    return None
                found = reading
            with self._replica.lock:
                settled = self._replica.settled
                is_superseded = self._replica.standing.epoch != found.epoch
            has_settled = settled.epoch == found.epoch and settled.seq >= found.seq
            return found if has_settled or is_superseded or settled.state in ENDED else None

        return poll


def _markup(operations: Iterable[Operation]) -> str:
    return "".join(map(write_operation, operations))


def _is_true(result: object) -> bool:
    if isinstance(result, Coroutine):
        result.close()
        raise TypeError("a condition is a plain function, not an async one")
    return bool(result)


def _verdict(request: Request) -> Verdict:
    if request.answer is None:
        if request.session.said_goodbye:
            raise NotLive("nothing was committed, because the parent said goodbye")
        raise OutcomeUnknown("the outcome is unknown: no verdict came")
    verdict: Verdict | Refused = request.answer.result
    if isinstance(verdict, Refused):
        raise verdict
    return verdict
