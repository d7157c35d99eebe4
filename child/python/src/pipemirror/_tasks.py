"""Running a coroutine for a thread that does not wait for it."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Coroutine
from typing import TYPE_CHECKING, NamedTuple, TypeVar

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop
    from concurrent.futures import Future

T = TypeVar("T")

# A loop holds its tasks weakly, so one that waits could otherwise be collected as garbage.
_running: set[object] = set()


def start(work: Coroutine[object, object, T], loop: AbstractEventLoop) -> Future[T]:
    """Makes `work` a task of the loop, and keeps that alive to its end."""
    import asyncio

    async def keeping() -> T:
        task = asyncio.current_task()
        _running.add(task)
        try:
            return await work
        finally:
            _running.discard(task)

    return asyncio.run_coroutine_threadsafe(keeping(), loop)


class Background(NamedTuple):
    """The event loop that waits on behalf of the `_nowait` methods, for every mirror."""

    loop: AbstractEventLoop
    thread: threading.Thread


_background: Background | None = None
_starting = threading.Lock()


def background() -> Background:
    """Starts it at the first use."""
    import asyncio

    global _background
    with _starting:
        if _background is None:
            loop = asyncio.new_event_loop()
            thread = threading.Thread(target=loop.run_forever, name="pipemirror-waits", daemon=True)
            thread.start()
            _background = Background(loop, thread)
        return _background


def _forget_background() -> None:
    """A fork has none of the original's threads."""
    global _background, _starting
    _background, _starting = None, threading.Lock()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_background)
