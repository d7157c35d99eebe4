"""The user's callbacks: which ones an event concerns, and how they are run."""

from __future__ import annotations

import itertools
import logging
import sys
from collections.abc import Awaitable, Callable, Coroutine, Hashable, Iterable
from typing import TYPE_CHECKING, Generic, TypeVar

from . import _tasks

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop

log = logging.getLogger("pipemirror")

T = TypeVar("T")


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


def running_loop() -> AbstractEventLoop | None:
    if "asyncio" not in sys.modules:
        return None
    import asyncio

    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None


class Callback:
    """A function of the user's, and the event loop from which it was added."""

    def __init__(self, function: Callable[..., object]) -> None:
        if not callable(function):
            raise TypeError(f"a callback is a function, not a {type(function).__name__}")
        self.is_cancelled = False
        self._function = function
        self._loop = running_loop()

    def run(self, default_loop: AbstractEventLoop | None, *arguments: object) -> None:
        if self.is_cancelled:
            return
        try:
            result = self._function(*arguments)
            # A task or a future is running already. Only a coroutine needs to be started.
            if result is not None and isinstance(result, Coroutine):
                _start(result, self._loop or default_loop)
        except Exception:
            log.exception("a callback of the mirror failed")


def _start(coroutine: Coroutine[object, object, object], loop: AbstractEventLoop | None) -> None:
    import asyncio

    if loop is None or loop.is_closed():
        asyncio.run(_logging_failure(coroutine))
    else:
        _tasks.start(_logging_failure(coroutine), loop)


async def _logging_failure(work: Awaitable[object]) -> None:
    try:
        await work
    except Exception:
        log.exception("a callback of the mirror failed")


class Index(Generic[T]):
    """Entries filed under keys, so that an event costs nothing for those it does not concern."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, dict[int, T]] = {}
        self._numbers = itertools.count()

    def __bool__(self) -> bool:
        return bool(self._entries)

    def add(self, entry: T, keys: Iterable[Hashable]) -> int:
        number = next(self._numbers)
        for key in keys:
            self._entries.setdefault(key, {})[number] = entry
        return number

    def remove(self, number: int, keys: Iterable[Hashable]) -> None:
        for key in keys:
            entries = self._entries.get(key, {})
            entries.pop(number, None)
            if not entries:
                self._entries.pop(key, None)

    def find(self, keys: Iterable[Hashable] | None = None) -> list[T]:
        """Those under any of the keys, or all of them, in the order in which they were added."""
        found: dict[int, T] = {}
        for key in self._entries if keys is None else keys:
            found.update(self._entries.get(key, ()))
        return [found[number] for number in sorted(found)]
