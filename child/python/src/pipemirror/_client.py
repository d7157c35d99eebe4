"""What a `Mirror` and a `Caller` share: connecting, closing, waiting and calling."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Coroutine, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TYPE_CHECKING, ClassVar, TypeVar

from . import _tasks
from ._callbacks import Subscription, log, running_loop
from ._errors import Closed, Error, NotRun
from ._feed import DEFAULT_WINDOW, LARGEST_WINDOW, Feed
from ._follower import Follower, Link
from ._interface import Check
from ._replica import CURRENT, ENDED, Replica, State
from ._session import FEEDS_VERSION, Request
from ._settings import Settings
from ._values import Value, write_value
from ._waiting import Deadline, Topic
from ._xml import tag

if TYPE_CHECKING:
    from concurrent.futures import Future

T = TypeVar("T")
Self = TypeVar("Self", bound="Client")

# The seconds that `close` gives a running callback.
CLOSE_TIMEOUT = 2.0


class Client:
    """The base of `Mirror` and `Caller`, for code that takes either."""

    # The default for `interface`. The classes of a generated file set it, so its name is fixed.
    _interface: ClassVar[str | None] = None

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._replica = Replica()
        self._follower = Follower(settings, self._replica)
        self._request_ids = itertools.count()

    def connect(self: Self) -> Self:
        """Returns this object once it is connected. A mirror then holds the parent's model."""
        self._begin()
        try:
            self._wait(Topic.STATE, self._is_connected, Deadline(None))
        except BaseException:
            self.close()
            raise
        return self

    async def connect_async(self: Self) -> Self:
        """Like `connect`."""
        self._replica.loop = running_loop()
        self._begin()
        try:
            await self._wait_async(Topic.STATE, self._is_connected, Deadline(None))
        except BaseException:
            await self.close_async()
            raise
        return self

    def close(self, timeout: float | None = CLOSE_TIMEOUT) -> None:
        """Says goodbye and stops following. The model can still be read.

        A callback that is running gets `timeout` seconds to return. It may be waiting for the
        thread that closes, so after that it is left to finish by itself.
        """
        deadline = Deadline(timeout)
        self._follower.stop()
        if threading.current_thread() is not self._follower:
            self._replica.progress.wait(Topic.STATE, self._has_stopped, deadline)
            self._end_now()

    async def close_async(self, timeout: float | None = CLOSE_TIMEOUT) -> None:
        """Like `close`."""
        deadline = Deadline(timeout)
        self._follower.stop()
        if threading.current_thread() is not self._follower:
            await self._replica.progress.wait_async(Topic.STATE, self._has_stopped, deadline)
            self._end_now()

    def _end_now(self) -> None:
        self._replica.end_now(State.CLOSED)
        if link := self._follower.link:
            link.session.wake_requests()

    def __enter__(self: Self) -> Self:
        return self.connect()

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self: Self) -> Self:
        return await self.connect_async()

    async def __aexit__(self, *_: object) -> None:
        await self.close_async()

    @property
    def state(self) -> State:
        """Whether the link, and a mirror's model, can be relied on."""
        return self._replica.standing.state

    @property
    def methods(self) -> tuple[str, ...]:
        """The names of the parent's methods that this child may call."""
        return self._replica.methods

    @property
    def feeds(self) -> tuple[str, ...]:
        """The names of the parent's feeds that this child may open."""
        return self._replica.feeds

    @property
    def last_check(self) -> Check | None:
        """How `interface` compared at the last connect or reconnect. None without one."""
        return self._replica.last_check

    def on_state(self, callback: Callable[[State], object]) -> Subscription:
        """Calls back with each new state."""
        return self._replica.on_state(callback)

    def wait_closed(self, timeout: float | None = None) -> None:
        """Waits for the end. If that was without a goodbye, raises the cause."""
        self._wait(Topic.STATE, self._is_closed, Deadline(timeout))

    async def wait_closed_async(self, timeout: float | None = None) -> None:
        """Like `wait_closed`."""
        await self._wait_async(Topic.STATE, self._is_closed, Deadline(timeout))

    def call(self, method: str, args: Value = None, *, timeout: float | None = 5.0) -> Value:
        """Runs one of the parent's methods, and returns its result.

        A mirror then shows every commit that was made before the reply. Raises NotRun, CallFailed
        or OutcomeUnknown. A call is never sent again.
        """
        deadline = Deadline(timeout)
        return self._ask(self._calling(method, write_value(args)), deadline).result()

    async def call_async(
        self, method: str, args: Value = None, *, timeout: float | None = 5.0
    ) -> Value:
        """Like `call`. If the task is cancelled, the parent is told that nobody waits."""
        deadline = Deadline(timeout)
        return (await self._ask_async(self._calling(method, write_value(args)), deadline)).result()

    def call_nowait(
        self, method: str, args: Value = None, *, timeout: float | None = 5.0
    ) -> Future[Value]:
        """Sends a call, and returns its future at once, so that a callback may use this."""
        deadline = Deadline(timeout)
        return self._ask_nowait(self._calling(method, write_value(args)), Request.result, deadline)

    def open(self, feed: str, args: Value = None, *, window: int = DEFAULT_WINDOW) -> Feed[Value]:
        """Opens one of the parent's feeds, and returns its items. This does not wait.

        When an item is taken, a mirror shows every commit that was made before it was sent. The
        parent sends at most `window` items ahead of their reader. Raises NotRun if the link is
        down or the parent is too old; the parent's own errors come from the iteration.
        """
        check_name("feed", feed)
        if type(window) is not int or not 1 <= window <= LARGEST_WINDOW:
            raise ValueError(f"a window is a number of items, from 1 to {LARGEST_WINDOW}")
        self._check_begun()
        number = next(self._request_ids)
        message = tag("open", write_value(args), {"id": number, "feed": feed, "window": window})
        link = self._link_with("feeds", FEEDS_VERSION)
        cleanup = ExitStack()
        request = cleanup.enter_context(self._running(link, number, message))
        request.send()
        return Feed(
            request,
            window,
            is_over=lambda: self._poll_request(request),
            return_credit=lambda count: link.pipe.send(
                tag("more", "", {"id": number, "items": count})
            ),
            check_may_wait=self._check_may_wait,
            cleanup=cleanup,
        )

    # Each of these three enters `asking`, which makes a request, and leaves it when that is over.

    def _ask(self, asking: AbstractContextManager[Request], deadline: Deadline) -> Request:
        self._check_may_wait()
        with asking as request:
            request.progress.wait(None, lambda: self._poll_request(request), deadline)
        return request

    async def _ask_async(
        self, asking: AbstractContextManager[Request], deadline: Deadline
    ) -> Request:
        self._check_may_wait()
        with asking as request:
            await self._over(request, deadline)
        return request

    def _ask_nowait(
        self,
        asking: AbstractContextManager[Request],
        outcome_of: Callable[[Request], T],
        deadline: Deadline,
    ) -> Future[T]:
        self._check_begun()
        cleanup = ExitStack()
        sent: Request | Error
        try:
            sent = cleanup.enter_context(asking)
            sent.send()
        except Error as error:
            sent = error

        async def outcome() -> T:
            if isinstance(sent, Error):
                raise sent
            await self._over(sent, deadline)
            return outcome_of(sent)

        return in_background(outcome(), cleanup)

    async def _over(self, request: Request, deadline: Deadline) -> None:
        await request.progress.wait_async(None, lambda: self._poll_request(request), deadline)

    @contextmanager
    def _calling(self, method: str, args: str) -> Iterator[Request]:
        """`args` is in XML."""
        check_name("method", method)
        link = self._link_with("calls", version=2)
        call = next(self._request_ids)
        with self._running(
            link, call, tag("call", args, {"id": call, "method": method})
        ) as request:
            yield request

    def _link_with(self, feature: str, version: int) -> Link:
        link = self._live_link()
        if not link:
            raise NotRun("not-live", f"the link to the parent is {self._why_not_live()}")
        if link.session.version < version:
            why = f"it speaks version {link.session.version}, which has no {feature}"
            raise NotRun("unsupported", f"the parent is too old: {why}")
        return link

    @contextmanager
    def _running(self, link: Link, number: int, message: str) -> Iterator[Request]:
        """A call or a feed, which is cancelled if the block ends before its reply."""
        if excess := self._settings.excess(message):
            raise NotRun("limit", f"it {excess}")
        with self._asking(link, number, message) as request:
            try:
                yield request
            finally:
                if request.answer is None:
                    link.pipe.send(tag("cancel", "", {"id": number}))

    @contextmanager
    def _asking(self, link: Link, number: int, message: str) -> Iterator[Request]:
        """A request to send, whose answer is collected until the block ends."""
        request = Request(link.session, lambda: link.pipe.send(message))
        link.session.requests[number] = request
        try:
            yield request
        finally:
            del link.session.requests[number]

    def _poll_request(self, request: Request) -> bool | None:
        link = self._follower.link
        is_cut = link is None or link.session is not request.session or self.state in ENDED
        is_over = request.is_visible or is_cut or None
        # The first poll sends it, after looking. So even the quickest answer finds a task asleep,
        # and wakes it through its loop, in order with the `async def` callbacks of signals.
        request.send()
        return is_over

    def _live_link(self) -> Link | None:
        link = self._follower.link
        return link if link and link.session.is_current and self.state in CURRENT else None

    def _why_not_live(self) -> str:
        # The state changes a moment after the link has gone.
        return "disconnected" if self.state in CURRENT else self.state.value

    def _begin(self) -> None:
        if self._follower.is_stopping:
            raise self._replica.error or Closed("the mirror is closed: make a new one")
        self._follower.begin()

    def _is_connected(self) -> bool | None:
        # The parent's goodbye may follow its snapshot at once, and that is still a success.
        settled = self._replica.settled
        return (settled.epoch is not None and settled.state is not State.LOST) or None

    def _is_closed(self) -> bool | None:
        return self._replica.settled.state is State.CLOSED or None

    def _has_stopped(self) -> bool | None:
        return not self._follower.has_begun or self._replica.settled.state in ENDED or None

    def _wait(self, topic: Hashable, poll: Callable[[], T | None], deadline: Deadline) -> T:
        self._check_may_wait()
        return self._in_time(self._replica.progress.wait(topic, lambda: self._poll(poll), deadline))

    async def _wait_async(
        self, topic: Hashable, poll: Callable[[], T | None], deadline: Deadline
    ) -> T:
        self._check_may_wait()
        progress = self._replica.progress
        return self._in_time(await progress.wait_async(topic, lambda: self._poll(poll), deadline))

    def _poll(self, poll: Callable[[], T | None]) -> T | None:
        # Read first, so that what happened just before the end is still seen.
        has_ended = self._replica.settled.state in ENDED
        result = poll()
        if result is None and has_ended:
            raise self._replica.error or Closed("the mirror is closed")
        return result

    def _in_time(self, result: T | None) -> T:
        if result is None:
            raise TimeoutError(f"timed out waiting for {self!r}")
        return result

    def _check_begun(self) -> None:
        if not self._follower.has_begun:
            raise RuntimeError("the mirror has not started: call connect(), or use a with block")

    def _check_may_wait(self) -> None:
        self._check_begun()
        if threading.current_thread() is self._follower:
            raise RuntimeError(
                "a callback cannot wait for its own mirror: "
                "use call_nowait, propose_nowait or another thread"
            )


def check_name(kind: str, name: str) -> None:
    if not isinstance(name, str):
        raise TypeError(f"a {kind}'s name is a str, not a {type(name).__name__}")


def in_background(work: Coroutine[object, object, T], cleanup: ExitStack) -> Future[T]:
    """Runs `work` for a `_nowait` method. A failure is logged too, since nobody may look."""

    def finish(future: Future[T]) -> None:
        cleanup.close()
        if not future.cancelled() and (error := future.exception()):
            log.warning("a call or a proposal that was made without waiting failed: %r", error)

    future = _tasks.start(work, _tasks.background().loop)
    future.add_done_callback(finish)
    return future
