"""Receiving signals."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

from ._errors import Closed
from ._receiver import Receiver
from ._replica import ENDED, Replica
from ._values import SIGNALS_MISSED, Value

# How many signals an unread receiver holds.
CAPACITY = 10_000


class Signals(Receiver[Value]):
    """The signals of one name, in order: iterate with `for` or `async for`, or call `get`.

    SIGNALS_MISSED stands where some are missing. The iteration ends when the mirror has.
    """

    def __init__(self, replica: Replica, name: str, check_may_wait: Callable[[], None]) -> None:
        super().__init__(replica.progress, self, check_may_wait)
        self._replica = replica
        self._unread: deque[Value] = deque()
        self._is_cancelled = False
        self._subscription = replica.on_signal(name, self._add)

    def cancel(self) -> None:
        """Ends the iteration, after the signals that have come already."""
        self._subscription.cancel()
        self._is_cancelled = True
        self._replica.progress.notify(self)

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
        with self._replica.lock:
            return (self._unread.popleft(),) if self._has_unread() else None
