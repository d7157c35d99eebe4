"""The mirror's thread: connects, feeds a session from the pipe, and connects again."""

from __future__ import annotations

import threading
import time
from dataclasses import dataclass
from typing import NamedTuple

from ._errors import ConnectError, Error, ProtocolError, Vanished
from ._pipe import Pipe
from ._replica import Replica, State, log
from ._session import Session
from ._xml import escape, tag

FIRST_PAUSE = 0.01
# The longest pauses between tries, before the first snapshot and after it.
EAGER_PAUSE = 0.04
LONGEST_PAUSE = 1.0
# A parent that is there gets this long to answer, however short the timeout.
LEAST_PATIENCE = 0.5


@dataclass(frozen=True)
class Settings:
    path: str
    only: str
    timeout: float
    reconnect: bool
    heartbeat: float | None

    @property
    def patience(self) -> float:
        return max(self.timeout, LEAST_PATIENCE)


class Link(NamedTuple):
    pipe: Pipe
    session: Session


class Follower(threading.Thread):
    def __init__(self, settings: Settings, replica: Replica) -> None:
        super().__init__(name="pipemirror", daemon=True)
        self.link: Link | None = None
        self.error: BaseException | None = None
        self._settings = settings
        self._replica = replica
        self._stopping = threading.Event()
        # Keeps this thread from closing the pipe before `stop` has said its goodbye.
        self._leaving = threading.RLock()

    def stop(self) -> None:
        """Says goodbye, and makes the thread end."""
        with self._leaving:
            self._stopping.set()
            if link := self.link:
                link.pipe.send(tag("goodbye"))
                link.pipe.hang_up()

    def run(self) -> None:
        try:
            self._follow()
        # Whatever ends this thread, even `sys.exit` in a callback, must not leave it looking live.
        except BaseException as error:
            self.error = error
        self._replica.enter(State.LOST if self.error else State.CLOSED)

    def _follow(self) -> None:
        give_up_at, pause = time.monotonic() + self._settings.timeout, FIRST_PAUSE
        while True:
            began, failure = time.monotonic(), None
            try:
                self._attempt()
            except Error as error:
                failure = error
            if self._stopping.is_set():
                return
            has_model = self._replica.reading.epoch is not None
            goes_on = self._settings.reconnect if has_model else _may_appear(failure, give_up_at)
            if not goes_on:
                if failure:
                    raise failure
                return
            if has_model:
                log.info("reconnecting: %s", failure or "the parent said goodbye")
                # A link that fails as soon as it is up counts as one more failed try.
                was_up = self._replica.reading.state is not State.RECONNECTING
                if was_up and time.monotonic() - began > pause:
                    pause = FIRST_PAUSE
                self._replica.enter(State.RECONNECTING)
            if self._stopping.wait(pause):
                return
            pause = min(pause * 2, LONGEST_PAUSE if has_model else EAGER_PAUSE)

    def _attempt(self) -> None:
        """One link, from connecting to its end."""
        try:
            pipe = Pipe(self._settings.path, self._settings.patience)
        except OSError as error:
            is_vacant = isinstance(error, (FileNotFoundError, ConnectionRefusedError))
            raise self._unreachable(
                "no parent is listening there" if is_vacant else error
            ) from error
        session = Session(self._replica)
        try:
            pipe.send(session.hello(self._settings.only))
            self.link = Link(pipe, session)
            self._converse(pipe, session)
        except ProtocolError as error:
            pipe.send(tag("error", escape(str(error))))
            raise
        finally:
            with self._leaving:
                self.link = None
            pipe.close()

    def _converse(self, pipe: Pipe, session: Session) -> None:
        silences = 0
        while not (session.said_goodbye or self._stopping.is_set()):
            wait = self._settings.heartbeat if session.welcomed else self._settings.patience
            lines = pipe.receive(wait)
            silences = silences + 1 if lines is None else 0
            if lines is not None:
                for line in lines:
                    if not self._stopping.is_set():
                        session.receive(line)
                if replies := session.take_replies():
                    pipe.send(*replies)
            elif not session.welcomed:
                raise self._unreachable("it did not answer the hello")
            elif silences == 3:
                raise Vanished("the parent did not answer a heartbeat")
            else:
                pipe.send(tag("ping"))

    def _unreachable(self, cause: object) -> ConnectError:
        return ConnectError(f"cannot connect to {self._settings.path}: {cause}")


def _may_appear(failure: Error | None, give_up_at: float) -> bool:
    """Whether to keep waiting for a first parent, which may be starting, or busy."""
    causes = (FileNotFoundError, ConnectionRefusedError, BlockingIOError)
    return bool(failure and isinstance(failure.__cause__, causes)) and time.monotonic() < give_up_at
