"""What the receivers of signals and of feeds share: taking values from a thread or a task."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

from ._errors import Closed
from ._waiting import Deadline, Progress

T = TypeVar("T")
Self = TypeVar("Self", bound="Receiver[Any]")


class Receiver(ABC, Generic[T]):
    """Values in order: iterate with `for` or `async for`, or call `get`.

    It lasts until `cancel`, or the end of a `with` block.
    """

    def __init__(
        self, progress: Progress, topic: Hashable, check_may_wait: Callable[[], None]
    ) -> None:
        self._progress = progress
        self._topic = topic
        self._check_may_wait = check_may_wait

    @abstractmethod
    def cancel(self) -> None:
        """Ends the iteration."""

    @abstractmethod
    def _has_unread(self) -> bool | None:
        """None while there is nothing to take. Raises once nothing more can come."""

    @abstractmethod
    def _take(self) -> tuple[T] | None:
        """In a tuple, since a value may be None."""

    def get(self, timeout: float | None = None) -> T:
        """The next value. Raises TimeoutError, or Closed after the last one."""
        self._check_may_wait()
        return _value_of(self._progress.wait(self._topic, self._take, Deadline(timeout)))

    async def get_async(self, timeout: float | None = None) -> T:
        """Like `get`."""
        import asyncio

        self._check_may_wait()
        deadline = Deadline(timeout)
        while await self._progress.wait_async(self._topic, self._has_unread, deadline):
            # A task whose reply came before this value goes on first. Waking it takes the loop
            # two turns. The value is taken only afterwards, so that cancelling loses nothing.
            await asyncio.sleep(0)
            await asyncio.sleep(0)
            if taken := self._take():
                return _value_of(taken)
        return _value_of(None)

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.cancel()

    async def __aenter__(self: Self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.cancel()

    def __iter__(self: Self) -> Self:
        return self

    def __next__(self) -> T:
        try:
            return self.get()
        except Closed:
            raise StopIteration from None

    def __aiter__(self: Self) -> Self:
        return self

    async def __anext__(self) -> T:
        try:
            return await self.get_async()
        except Closed:
            raise StopAsyncIteration from None


def _value_of(taken: tuple[T] | None) -> T:
    if taken is None:
        raise TimeoutError("timed out waiting for a signal or an item")
    return taken[0]
