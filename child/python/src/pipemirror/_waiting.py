"""Timeouts, and waiting for a condition from a thread or from a task."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

# Seconds. Longer waits are made of several, since each system call has its own greatest timeout.
LONGEST_WAIT = 86_400.0


def seconds(timeout: float | None) -> float:
    """A user's timeout as a number, which is infinite for None."""
    if timeout is None:
        return math.inf
    if math.isnan(timeout):
        raise ValueError("a timeout is a number of seconds, or None to wait for ever")
    return max(float(timeout), 0.0)


class Deadline:
    def __init__(self, timeout: float | None) -> None:
        self._at = time.monotonic() + seconds(timeout)

    @property
    def has_passed(self) -> bool:
        return time.monotonic() >= self._at

    @property
    def next_wait(self) -> float:
        return min(max(self._at - time.monotonic(), 0.0), LONGEST_WAIT)


class Progress:
    """Wakes whoever waits for a mirror. A `poll` returns None for as long as it has to wait.

    Each waiter registers before it polls, so it cannot miss a notification. No lock is held while
    it polls, because a poll may run the user's code.
    """

    def __init__(self) -> None:
        self._wakers: set[Callable[[], object]] = set()

    def notify(self) -> None:
        for wake in self._wakers.copy():
            wake()

    def forget_waiters(self) -> None:
        self._wakers.clear()

    def wait(self, poll: Callable[[], T | None], deadline: Deadline) -> T | None:
        woken = threading.Event()
        self._wakers.add(woken.set)
        try:
            while (result := poll()) is None and not deadline.has_passed:
                woken.wait(deadline.next_wait)
                woken.clear()
            return result
        finally:
            self._wakers.discard(woken.set)

    async def wait_async(self, poll: Callable[[], T | None], deadline: Deadline) -> T | None:
        # Importing asyncio takes longer than all the rest, and most programs never need it.
        import asyncio

        loop = asyncio.get_running_loop()
        woken = asyncio.Event()

        def wake() -> None:
            # The loop may have been closed with this task still waiting.
            with contextlib.suppress(RuntimeError):
                loop.call_soon_threadsafe(woken.set)

        self._wakers.add(wake)
        try:
            while (result := poll()) is None and not deadline.has_passed:
                timer = loop.call_later(deadline.next_wait, woken.set)
                try:
                    await woken.wait()
                finally:
                    timer.cancel()
                woken.clear()
            return result
        finally:
            self._wakers.discard(wake)
