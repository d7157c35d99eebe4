"""Receiving a feed's items, and returning credit for them."""

from __future__ import annotations

import _thread
import threading
import weakref
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import TypeVar

from ._errors import Closed
from ._receiver import Receiver
from ._session import Request

T = TypeVar("T")

# How many items a parent may send ahead of their reader.
DEFAULT_WINDOW = 256
LARGEST_WINDOW = 2**32 - 1


class Feed(Receiver[T]):
    """The items of one feed, in order: iterate with `for` or `async for`, or call `get`.

    The iteration ends when the parent finishes the feed. Any other end raises NotRun, CallFailed
    or OutcomeUnknown, after the items. Dropping this object cancels the feed.
    """

    def __init__(
        self,
        request: Request,
        window: int,
        *,
        is_over: Callable[[], bool | None],
        return_credit: Callable[[int], None],
        check_may_wait: Callable[[], None],
        cleanup: ExitStack,
    ) -> None:
        """`cleanup` forgets the request, and tells the parent if it has not replied."""
        super().__init__(request.progress, None, check_may_wait)
        self._request = request
        self._window = window
        self._is_over = is_over
        self._return_credit = return_credit
        self._cleanup = cleanup
        # Guards the two fields below, and the taking of items.
        self._lock = threading.RLock()
        self._is_cancelled = False
        self._credit_owed = 0
        self._when_dropped = weakref.finalize(self, _close_on_new_thread, cleanup)
        self._when_dropped.atexit = False

    def cancel(self) -> None:
        """Tells the parent to stop, and ends the iteration. Unread items are dropped."""
        with self._lock:
            self._is_cancelled = True
            self._release()
            self._request.items.clear()
        self._progress.notify_all()

    def close(self) -> None:
        """The same as `cancel`, by the name that `contextlib.closing` uses."""
        self.cancel()

    def _release(self) -> None:
        if self._when_dropped.detach():
            self._cleanup.close()

    def _has_unread(self) -> bool | None:
        with self._lock:
            if self._is_cancelled:
                raise Closed("the feed has been cancelled")
            # Read first, so that an item that came just before the end is still seen.
            is_over = self._is_over()
            if self._request.items:
                return True
            if is_over:
                self._release()
                self._request.result()
                raise Closed("the feed has finished")
            return None

    def _take(self) -> tuple[T] | None:
        with self._lock:
            if not self._has_unread():
                return None
            item = self._request.items.popleft()
            self._credit_owed += 1
            # The parent also limits the bytes in flight, so it may be waiting for credit long
            # before half the window has come.
            if not self._request.items or self._credit_owed * 2 >= self._window:
                if self._request.answer is None:
                    self._return_credit(self._credit_owed)
                self._credit_owed = 0
            return (item,)


def _close_on_new_thread(cleanup: ExitStack) -> None:
    """The collector can interrupt any code, even a half-done write to the pipe.

    So it must not write or take a lock itself, and `threading.Thread.start` takes locks.
    """
    # No thread can start while the interpreter exits, and then the pipe closes anyway.
    with suppress(RuntimeError):
        _thread.start_new_thread(cleanup.close, ())
