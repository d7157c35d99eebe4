"""The writes of `Mirror.set`: merged while they wait, and sent one at a time for each place."""

from __future__ import annotations

import threading
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, NamedTuple

from . import _tasks
from ._client import in_background
from ._errors import Conflict, Fault, NotLive
from ._follower import Link
from ._pointer import Steps, pointer
from ._replica import Reading, Replica
from ._values import Value
from ._waiting import Deadline

if TYPE_CHECKING:
    from concurrent.futures import Future


class Setting(NamedTuple):
    """What one use of `Mirror.set` asks for."""

    value: Value
    # Proposes it on a base, or calls its method.
    send: Callable[[Reading, Deadline], Awaitable[object]]
    timeout: float


class _Write:
    def __init__(self, replica: Replica, path: Steps, setting: Setting, link: Link | None) -> None:
        from concurrent.futures import Future

        self.aim = replica.aim(path)
        self.link = link
        # Newer settings replace this until the write has begun.
        self.setting = setting
        self.has_begun = False
        # All the merged settings share this, so none of their makers may cancel it.
        self.outcome: Future[None] = Future()
        self.outcome.set_running_or_notify_cancel()

    def overlaps(self, path: Steps) -> bool:
        return all(ours == theirs for ours, theirs in zip(self.aim.path, path))

    def finish(self, work: Future[None]) -> None:
        if error := work.exception():
            self.outcome.set_exception(error)
        else:
            self.outcome.set_result(None)


class Controls:
    def __init__(self, replica: Replica, live_link: Callable[[], Link | None]) -> None:
        self._replica = replica
        self._live_link = live_link
        # The writes without an outcome, oldest first. The replica's lock guards this.
        self._writes: dict[_Write, None] = {}

    def set(self, path: Steps, setting: Setting) -> Future[None]:
        with self._replica.lock:
            earlier = [write for write in self._writes if write.overlaps(path)]
            # Merging into any but the last would overtake a write around the path, or inside it.
            if earlier and not earlier[-1].has_begun and self._is_for(earlier[-1], path):
                earlier[-1].setting = setting
                return earlier[-1].outcome
            write = _Write(self._replica, path, setting, self._live_link())
            self._writes[write] = None
        cleanup = ExitStack()
        cleanup.callback(self._forget, write)
        in_background(self._carry_out(write, earlier), cleanup).add_done_callback(write.finish)
        return write.outcome

    def shown(self, path: Steps) -> Value:
        with self._replica.lock:
            for write in reversed(self._writes):
                if self._is_for(write, path):
                    return write.setting.value
            return self._replica.get(path)

    def are_done(self) -> bool | None:
        """A poll for `close`, whose topic is this object."""
        if not self._writes or not self._live_link():
            return True
        # That thread sends the writes, so it cannot wait for them.
        return threading.current_thread() is _tasks.background().thread or None

    def _is_for(self, write: _Write, path: Steps) -> bool:
        return write.aim.path == path and not write.aim.is_lost and self._has_link(write)

    def _has_link(self, write: _Write) -> bool:
        return write.link is not None and write.link is self._live_link()

    async def _carry_out(self, write: _Write, earlier: list[_Write]) -> None:
        while earlier:
            await self._end_of(earlier.pop())
        with self._replica.lock:
            write.has_begun = True
        deadline = Deadline(write.setting.timeout)
        while True:
            base = self._base_for(write)
            try:
                await write.setting.send(base, deadline)
                return
            except Conflict:
                if deadline.has_passed:
                    raise

    async def _end_of(self, write: _Write) -> None:
        await self._replica.progress.wait_async(
            write, lambda: write not in self._writes or None, Deadline(None)
        )

    def _base_for(self, write: _Write) -> Reading:
        """A moment at which the aim holds. The parent finds any later move, as a conflict."""
        with self._replica.lock:
            if not self._has_link(write):
                raise NotLive("nothing was written, because the mirror is not, or was not, live")
            if write.aim.is_lost:
                fault = Fault(pointer(*write.aim.path), "another list item may be there now")
                raise Conflict("conflict", (fault,))
            standing = self._replica.standing
        return Reading(seq=standing.seq, epoch=standing.epoch)

    def _forget(self, write: _Write) -> None:
        with self._replica.lock:
            del self._writes[write]
            self._replica.forget_aim(write.aim)
        self._replica.progress.notify(write)
        self._replica.progress.notify(self)
