"""Timeouts, and waiting for a condition from a thread or from a task."""

from __future__ import annotations

import contextlib
import enum
import math
import threading
import time
from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, TypeVar, Union

if TYPE_CHECKING:
    import asyncio

T = TypeVar("T")

# Seconds. Longer waits are made of several, since each system call has its own greatest timeout.
LONGEST_WAIT = 86_400.0
# A waiter that wakes later than this shows that the process, or its event loop, was held up.
NOTABLY_LATE = 0.02
# How long, and how often, a deadline is put off for that.
LONGEST_GRACE = 1.0
MOST_GRACES = 3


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
        self._graces_left = MOST_GRACES

    @property
    def has_passed(self) -> bool:
        return time.monotonic() >= self._at

    @property
    def next_wait(self) -> float:
        return min(max(self._at - time.monotonic(), 0.0), LONGEST_WAIT)

    def allow_for_delay(self) -> None:
        """For a waiter that has just woken. If it is late, the mirror's thread may be too."""
        now = time.monotonic()
        if now - self._at > NOTABLY_LATE and self._graces_left:
            self._graces_left -= 1
            self._at = now + min(now - self._at, LONGEST_GRACE)


class Topic(enum.Enum):
    STATE = enum.auto()
    """Only a change of state, which wakes every waiter."""
    MODEL = enum.auto()
    """Each commit, snapshot and status."""


# What a thread or a task sleeps on.
_Alarm = Union[threading.Event, "asyncio.Future[None]"]


class Progress:
    """Wakes whoever waits for a mirror. A `poll` returns None for as long as it has to wait.

    A waiter names its topic, and costs nothing until that is notified. The topic is a `Topic`, the
    sequence number that it waits for, or the object that it waits on, such as a receiver.

    Each waiter registers before it polls, so it cannot miss a notification. No lock is held while
    it polls, because a poll may run the user's code.
    """

    def __init__(self) -> None:
        self.forget_waiters()

    def forget_waiters(self) -> None:
        self._lock = threading.RLock()
        self._alarms: dict[Hashable, dict[_Alarm, None]] = {}

    def notify(self, topic: Hashable) -> None:
        if topic in self._alarms:
            with self._lock:
                alarms = self._alarms.pop(topic, {})
            _ring(alarms)

    def notify_numbers(self, numbers: range) -> None:
        """Notifies these sequence numbers, of which there may be far more than waiters."""
        with self._lock:
            is_short = numbers.stop - numbers.start <= len(self._alarms)
            topics = numbers if is_short else list(self._alarms)
        for topic in topics:
            if isinstance(topic, int) and topic in numbers:
                self.notify(topic)

    def notify_all(self) -> None:
        with self._lock:
            by_topic, self._alarms = self._alarms, {}
        _ring(alarm for alarms in by_topic.values() for alarm in alarms)

    def wait(self, topic: Hashable, poll: Callable[[], T | None], deadline: Deadline) -> T | None:
        while True:
            alarm = threading.Event()
            self._add(topic, alarm)
            try:
                if (result := poll()) is not None or deadline.has_passed:
                    return result
                alarm.wait(deadline.next_wait)
            finally:
                self._remove(topic, alarm)
            deadline.allow_for_delay()

    async def wait_async(
        self, topic: Hashable, poll: Callable[[], T | None], deadline: Deadline
    ) -> T | None:
        # Importing asyncio takes longer than all the rest, and most programs never need it.
        import asyncio

        loop = asyncio.get_running_loop()
        while True:
            alarm = loop.create_future()
            timer = loop.call_later(deadline.next_wait, _complete, [alarm])
            self._add(topic, alarm)
            try:
                if (result := poll()) is not None or deadline.has_passed:
                    return result
                await alarm
            finally:
                timer.cancel()
                self._remove(topic, alarm)
            deadline.allow_for_delay()

    def _add(self, topic: Hashable, alarm: _Alarm) -> None:
        with self._lock:
            self._alarms.setdefault(topic, {})[alarm] = None

    def _remove(self, topic: Hashable, alarm: _Alarm) -> None:
        with self._lock:
            alarms = self._alarms.get(topic, {})
            alarms.pop(alarm, None)
            if not alarms:
                self._alarms.pop(topic, None)


def _ring(alarms: Iterable[_Alarm]) -> None:
    """Wakes each event loop once, since that takes a system call."""
    by_loop: dict[asyncio.AbstractEventLoop, list[asyncio.Future[None]]] = {}
    for alarm in alarms:
        if isinstance(alarm, threading.Event):
            alarm.set()
        else:
            by_loop.setdefault(alarm.get_loop(), []).append(alarm)
    for loop, futures in by_loop.items():
        # The loop may have been closed with its tasks still waiting.
        with contextlib.suppress(RuntimeError):
            loop.call_soon_threadsafe(_complete, futures)


def _complete(futures: list[asyncio.Future[None]]) -> None:
    for future in futures:
        if not future.done():
            future.set_result(None)
