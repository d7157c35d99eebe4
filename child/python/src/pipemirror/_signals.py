"""Receiving signals."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from ._errors import Closed
from ._replica import ENDED, Replica
from ._values import SIGNALS_MISSED, Value
from ._waiting import Deadline

# How many signals an unread receiver holds.
CAPACITY = 10_000


class Signals:
    """The signals of one name, in order: iterate with `for` or `async for`, or call `get`.

    SIGNALS_MISSED stands where some are missing. The iteration ends when the mirror has.
    """

    def __init__(self, replica: Replica, name: str, check_may_wait: Callable[[], None]) -> None:
        self._replica = replica
        self._check_may_wait = check_may_wait
        self._unread: deque[Value] = deque()
        self._is_cancelled = False
        self._subscription = replica.on_signal(name, self._add)

    def get(self, timeout: float | None = None) -> Value:
        """The next signal's value. Raises TimeoutError, or Closed after the last one."""
        self._check_may_wait()
        return _value_of(self._replica.progress.wait(self, self._take, Deadline(timeout)))

    async def get_async(self, timeout: float | None = None) -> Value:
        """Like `get`."""
        import asyncio

        self._check_may_wait()
        deadline = Deadline(timeout)
        while await self._replica.progress.wait_async(self, self._has_unread, deadline):
            # A task whose reply came before this signal goes on first. Waking it takes the loop
            # two turns. The signal is taken only afterwards, so that cancelling loses nothing.
            await asyncio.sleep(0)
            await asyncio.sleep(0)
            if taken := self._take():
                return _value_of(taken)
        return _value_of(None)

    def cancel(self) -> None:
        """Ends the iteration, after the signals that have come already."""
        self._subscription.cancel()
        self._is_cancelled = True
        self._replica.progress.notify(self)

    def __enter__(self) -> Signals:
        return self

    def __exit__(self, *_: object) -> None:
        self.cancel()

    def __iter__(self) -> Signals:
        return self

    def __next__(self) -> Value:
        try:
            return self.get()
        except Closed:
            raise StopIteration from None

    def __aiter__(self) -> Signals:
        return self

    async def __anext__(self) -> Value:
        try:
            return await self.get_async()
        except Closed:
            raise StopAsyncIteration from None

    def _add(self, value: Value) -> None:
        with self._replica.lock:
            if len(self._unread) < CAPACITY:
                self._unread.append(value)
            elif self._unread[-1] is not SIGNALS_MISSED:
                self._unread.append(SIGNALS_MISSED)
        self._replica.progress.notify(self)

    def _has_unread(self) -> bool | None:
        with self._replica.lock:
            if not self._unread and (self._is_cancelled or self._replica.settled.state in ENDED):
                raise Closed("there are no more signals")
            return bool(self._unread) or None

    def _take(self) -> tuple[Value] | None:
        """In a tuple, since a signal's value may be None."""
        with self._replica.lock:
            return (self._unread.popleft(),) if self._has_unread() else None


def _value_of(taken: tuple[Value] | None) -> Value:
    if taken is None:
        raise TimeoutError("timed out waiting for a signal")
    return taken[0]
