"""What a `Mirror` and a `Caller` share: connecting, closing, waiting and calling."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Coroutine, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TYPE_CHECKING, TypeVar

from . import _tasks
from ._callbacks import Subscription, log, running_loop
from ._errors import Closed, Error, NotRun, OutcomeUnknown
from ._follower import Follower, Link
from ._replica import CURRENT, ENDED, Replica, State
from ._session import Request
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
        return self._result(self._ask(self._calling(method, args), deadline))

    async def call_async(
        self, method: str, args: Value = None, *, timeout: float | None = 5.0
    ) -> Value:
        """Like `call`. If the task is cancelled, the parent is told that nobody waits."""
        deadline = Deadline(timeout)
        return self._result(await self._ask_async(self._calling(method, args), deadline))

    def call_nowait(
        self, method: str, args: Value = None, *, timeout: float | None = 5.0
    ) -> Future[Value]:
        """Sends a call, and returns its future at once, so that a callback may use this."""
        deadline = Deadline(timeout)
        return self._ask_nowait(self._calling(method, args), self._result, deadline)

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
    def _calling(self, method: str, args: Value) -> Iterator[Request]:
        if not isinstance(method, str):
            raise TypeError(f"a method's name is a str, not a {type(method).__name__}")
        call = next(self._request_ids)
        message = tag("call", write_value(args), {"id": call, "method": method})
        link = self._live_link()
        if not link:
            raise NotRun("not-live", f"the link to the parent is {self._why_not_live()}")
        if link.session.version < 2:
            raise NotRun("unsupported", "the parent speaks version 1, which has no calls")
        if excess := self._excess(message):
            raise NotRun("limit", f"it {excess}")
        with self._asking(link, call, message) as request:
            try:
                yield request
            finally:
                if request.answer is None:
                    link.pipe.send(tag("cancel", "", {"id": call}))

    def _result(self, request: Request) -> Value:
        if request.answer is None:
            if request.session.said_goodbye:
                raise NotRun("closing", "the parent said goodbye")
            raise OutcomeUnknown("the outcome is unknown: no reply came")
        if isinstance(request.answer.result, Error):
            raise request.answer.result
        if not request.is_visible:
            raise OutcomeUnknown("a reply came, but the commits before it did not")
        return request.answer.result

    def _excess(self, message: str) -> str | None:
        """Says so if a request is too long to send. The parent would disconnect for it."""
        limit = self._settings.max_request_bytes
        return f"is over max_request_bytes, {limit}" if len(message.encode()) >= limit else None

    @contextmanager
    def _asking(self, link: Link, number: int, message: str) -> Iterator[Request]:
        """A call or a proposal to send, whose answer is collected until the block ends."""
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


def in_background(work: Coroutine[object, object, T], cleanup: ExitStack) -> Future[T]:
    """Runs `work` for a `_nowait` method. A failure is logged too, since nobody may look."""

    def finish(future: Future[T]) -> None:
        cleanup.close()
        if not future.cancelled() and (error := future.exception()):
            log.warning("a call or a proposal that was made without waiting failed: %r", error)

    future = _tasks.start(work, _tasks.background().loop)
    future.add_done_callback(finish)
    return future
