"""`Mirror`: reading, watching, waiting and proposing."""

from __future__ import annotations

import itertools
import os
import threading
import time
from collections.abc import Callable, Iterable

from ._errors import Closed, Conflict, Fault, NotLive, OutcomeUnknown, Refused
from ._follower import Follower, Settings
from ._operations import Operation, write_operation
from ._pipe import resolve
from ._pointer import find, tokens
from ._replica import Change, Reading, Replica, State, Subscription
from ._session import Verdict
from ._values import Value, same
from ._xml import tag

_CURRENT = (State.LIVE, State.ABSENT)
_ENDED = (State.CLOSED, State.LOST)


class Mirror:
    """A copy of a parent's model, which a thread of its own keeps up to date.

    `connect`, or a `with` block, starts it. Callbacks that are added before then see the first
    snapshot too. They run on the mirror's thread, and the parent gets its ack once they have
    returned. An exception in one is logged. Any thread may use a mirror.

    Args:
        pipe: A name or a path. The default is $PIPEMIRROR_PIPE, and failing that "pipemirror".
        only: A JSON Pointer: mirror just this subtree. All other paths are then relative to it.
        timeout: The seconds to wait for a parent to appear, to answer, or to read a message.
        reconnect: Outlive the link, and follow the same parent or the next one on this pipe.
        heartbeat: Ping a parent that is silent for this many seconds, and give it up after
            three times as long. A parent that dies is noticed at once anyway.
    """

    def __init__(
        self,
        pipe: str | os.PathLike[str] | None = None,
        *,
        only: str = "",
        timeout: float = 5.0,
        reconnect: bool = False,
        heartbeat: float | None = None,
    ) -> None:
        tokens(only)
        if heartbeat is not None and not heartbeat > 0:
            raise ValueError("the heartbeat is a positive number of seconds, or None")
        path = resolve(os.fspath(pipe or os.environ.get("PIPEMIRROR_PIPE") or "pipemirror"))
        self._replica = Replica()
        self._follower = Follower(
            Settings(path, only, timeout, reconnect, heartbeat), self._replica
        )
        self._proposal_ids = itertools.count()

    def connect(self) -> Mirror:
        """Returns this mirror, once it holds the parent's model."""
        if self._follower.ident is None:
            self._follower.start()
        try:
            self._wait(lambda reading: reading.epoch is not None, None)
        except BaseException:
            self.close()
            raise
        return self

    def close(self) -> None:
        """Says goodbye and stops following. The model can still be read."""
        self._follower.stop()
        if self._follower.is_alive() and threading.current_thread() is not self._follower:
            self._follower.join()

    def __enter__(self) -> Mirror:
        return self.connect()

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        reading = self.read()
        return f"<Mirror {reading.state.value} at seq {reading.seq}>"

    def read(self) -> Reading:
        """The value, sequence number, state and parent's status, all of one moment."""
        return self._replica.reading

    @property
    def value(self) -> Value:
        """The model, or MISSING. Later commits leave it as it is; do not change it either."""
        return self.read().value

    @property
    def seq(self) -> int:
        """The sequence number of the model."""
        return self.read().seq

    @property
    def state(self) -> State:
        """Whether the model can be relied on."""
        return self.read().state

    def on_change(self, callback: Callable[[Change], object]) -> Subscription:
        """Calls back after each commit and each snapshot."""
        return self._replica.on_change.add(callback)

    def on_state(self, callback: Callable[[State], object]) -> Subscription:
        """Calls back with each new state."""
        return self._replica.on_state.add(callback)

    def watch(self, path: str, callback: Callable[[Value, Value], object]) -> Subscription:
        """Calls back with the old and the new value at `path`. Either may be MISSING."""
        steps = tokens(path)

        def compare(change: Change) -> None:
            old, new = find(change.old, steps), find(change.new, steps)
            if not same(old, new):
                callback(old, new)

        return self.on_change(compare)

    def wait_for(self, holds: Callable[[Value], object], timeout: float | None = None) -> Value:
        """Returns the model once it is live and `holds` is true of it, or raises TimeoutError."""
        return self._wait(lambda it: it.state is State.LIVE and holds(it.value), timeout).value

    def wait_for_seq(self, seq: int, timeout: float | None = None) -> None:
        """Waits until commit `seq` is applied and its callbacks have returned."""
        self._wait(lambda reading: reading.epoch is not None and reading.seq >= seq, timeout)

    def wait_closed(self, timeout: float | None = None) -> None:
        """Waits for the mirror to end. If that was without a goodbye, raises the cause."""
        self._wait(lambda reading: reading.state is State.CLOSED, timeout)

    def propose(
        self, *operations: Operation, base: Reading | None = None, timeout: float = 5.0
    ) -> Verdict:
        """Asks for one commit, and returns once the mirror shows it.

        `base` is the reading that the edit was worked out from; the default is the present one.
        Raises Refused, NotLive or OutcomeUnknown.
        """
        self._check_may_wait()
        markup = "".join(map(write_operation, operations))
        link, present = self._follower.link, self.read()
        if not link or present.state not in _CURRENT:
            raise NotLive(f"nothing was proposed, because the mirror is {present.state.value}")
        base = base or present
        if base.epoch != present.epoch:
            raise Conflict("conflict", (Fault("", "the base is from an earlier parent"),))

        proposal, verdicts = next(self._proposal_ids), link.session.verdicts

        def is_over() -> bool:
            answer = verdicts[proposal]
            is_visible = answer is not None and self._replica.settled.seq >= answer[0]
            return is_visible or self._follower.link is not link

        verdicts[proposal] = None
        try:
            link.pipe.send(tag("propose", markup, {"id": proposal, "base": base.seq}))
            with self._replica.progress:
                self._replica.progress.wait_for(is_over, timeout)
        finally:
            with self._replica.progress:
                answer = verdicts.pop(proposal)
        if answer is None:
            raise OutcomeUnknown("the outcome is unknown: no verdict came")
        _, verdict = answer
        if isinstance(verdict, Refused):
            raise verdict
        return verdict

    def propose_retrying(
        self, edit: Callable[[Value], Iterable[Operation]], timeout: float = 5.0
    ) -> Verdict:
        """Proposes what `edit` makes of the model, and again on a newer one after each conflict."""
        deadline = time.monotonic() + timeout
        while True:
            base = self._wait(lambda it: it.state in _CURRENT, deadline - time.monotonic())
            operations = tuple(edit(base.value))
            try:
                return self.propose(*operations, base=base, timeout=deadline - time.monotonic())
            except (Conflict, NotLive):
                if time.monotonic() >= deadline:
                    raise

    def _wait(self, holds: Callable[[Reading], object], timeout: float | None) -> Reading:
        self._check_may_wait()
        replica = self._replica
        deadline = None if timeout is None else time.monotonic() + timeout
        # `holds` may be the user's, so it runs outside the lock.
        while not holds(reading := replica.settled):
            if reading.state in _ENDED:
                raise self._follower.error or Closed("the mirror is closed")
            remaining = None if deadline is None else deadline - time.monotonic()
            if remaining is not None and remaining <= 0:
                raise TimeoutError(f"timed out waiting for {self!r}")
            with replica.progress:
                if replica.settled is reading:
                    replica.progress.wait(remaining)
        return reading

    def _check_may_wait(self) -> None:
        if self._follower.ident is None:
            raise RuntimeError("the mirror has not started: call connect(), or use a with block")
        if threading.current_thread() is self._follower:
            raise RuntimeError("a callback cannot wait for its own mirror: use another thread")
