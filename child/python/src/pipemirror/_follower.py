"""The mirror's thread: connects, feeds a session from the pipe, and connects again."""

from __future__ import annotations

import os
import sys
import threading
import time
import weakref
from typing import NamedTuple

from ._callbacks import log
from ._errors import ConnectError, Disconnected, Error, InterfaceMismatch, ProtocolError, Vanished
from ._pipe import Pipe, resolve
from ._replica import Replica, State
from ._session import Session
from ._settings import Settings
from ._xml import escape, tag

FIRST_PAUSE = 0.01
# The longest pauses between tries, before the first snapshot and after it.
EAGER_PAUSE = 0.04
LONGEST_PAUSE = 1.0
# A large model takes the parent a while to encode, so a snapshot gets this many timeouts to start.
SNAPSHOT_PATIENCE = 10
# How often `connect` gets its time anew, because this process was too busy to say hello.
MOST_FRESH_STARTS = 3


class Link(NamedTuple):
    pipe: Pipe
    session: Session


class Follower(threading.Thread):
    def __init__(self, settings: Settings, replica: Replica) -> None:
        super().__init__(name="pipemirror", daemon=True)
        self.link: Link | None = None
        self.has_begun = False
        self._settings = settings
        self._replica = replica
        self._path = resolve(settings.name)
        self._stopping = threading.Event()
        # Keeps this thread from closing the pipe before `stop` has said its goodbye.
        self._leaving = threading.RLock()

    @property
    def is_stopping(self) -> bool:
        return self._stopping.is_set()

    def begin(self) -> None:
        """Starts the thread, unless that has been done."""
        with self._replica.lock:
            if not self.has_begun:
                self.has_begun = True
                _begun.add(self)
                self.start()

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
            self._replica.enter(State.LOST, error)
        else:
            self._replica.enter(State.CLOSED)

    def before_fork(self) -> None:
        """Keeps the fork from copying half a commit."""
        self._replica.lock.acquire()

    def after_fork_in_original(self) -> None:
        self._replica.lock.release()

    def after_fork_in_copy(self) -> None:
        """The copy has no thread, so it is lost. The link stays the original's."""
        # The threads that may have held these are gone.
        self._replica.lock = threading.RLock()
        self._leaving = threading.RLock()
        self._stopping = threading.Event()
        self._replica.progress.forget_waiters()
        self._stopping.set()
        if self.link:
            self.link.pipe.abandon()
            self.link = None
        cause = Vanished("this process is a fork, and the link is the original's: connect anew")
        self._replica.end_now(State.LOST, cause)

    def _follow(self) -> None:
        give_up_at = time.monotonic() + self._settings.timeout
        pause = FIRST_PAUSE
        fresh_starts = 0
        while not self._stopping.is_set():
            began = time.monotonic()
            failure = None
            try:
                self._attempt()
            except InterfaceMismatch:
                # Trying again would hide it, so it ends even a mirror that reconnects.
                raise
            except Error as error:
                failure = error
            if self._stopping.is_set():
                return
            has_model = self._replica.standing.epoch is not None
            if not has_model and _gave_up_on_hello(failure) and fresh_starts < MOST_FRESH_STARTS:
                fresh_starts += 1
                give_up_at = time.monotonic() + self._settings.timeout
                continue
            goes_on = self._settings.reconnect if has_model else _may_appear(failure, give_up_at)
            if not goes_on:
                if failure:
                    raise failure
                return
            if has_model:
                log.info("reconnecting: %s", failure or "the parent said goodbye")
                # A link that fails as soon as it is up counts as one more failed try.
                was_up = self._replica.standing.state is not State.RECONNECTING
                if was_up and time.monotonic() - began > pause:
                    pause = FIRST_PAUSE
                self._replica.enter(State.RECONNECTING)
            if self._stopping.wait(pause):
                return
            pause = min(pause * 2, LONGEST_PAUSE if has_model else EAGER_PAUSE)

    def _attempt(self) -> None:
        """One link, from connecting to its end."""
        settings = self._settings
        # Each time, because the runtime directory may have appeared since the last try.
        self._path = resolve(settings.name)
        try:
            pipe = Pipe(self._path, settings.trusted, settings.patience, settings.max_message_bytes)
        except OSError as error:
            is_vacant = isinstance(error, (FileNotFoundError, ConnectionRefusedError))
            raise self._unreachable(
                "no parent is listening there" if is_vacant else error
            ) from error
        session = Session(settings, self._replica)
        try:
            pipe.send(session.hello())
            self.link = Link(pipe, session)
            self._converse(pipe, session)
        except ProtocolError as error:
            pipe.send(tag("error", escape(str(error))))
            raise
        finally:
            with self._leaving:
                self.link = None
            session.wake_requests()
            pipe.close()

    def _converse(self, pipe: Pipe, session: Session) -> None:
        silences = 0
        while not (session.said_goodbye or self._stopping.is_set()):
            wait = self._longest_silence(session)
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
            elif wait < self._settings.heartbeat:
                raise self._unreachable(f"it did not {session.debt}")
            elif silences == 3:
                raise Vanished("the parent did not answer a heartbeat")
            else:
                pipe.send(tag("ping"))

    def _longest_silence(self, session: Session) -> float:
        if not session.welcomed:
            return self._settings.patience
        if session.is_current:
            return self._settings.heartbeat
        return min(self._settings.heartbeat, self._settings.patience * SNAPSHOT_PATIENCE)

    def _unreachable(self, cause: object) -> ConnectError:
        return ConnectError(f"cannot connect to {self._path}: {cause}")


def _gave_up_on_hello(failure: Error | None) -> bool:
    """A parent's refusal names the limit that was passed."""
    return isinstance(failure, Disconnected) and "`hello_timeout`" in str(failure)


def _may_appear(failure: Error | None, give_up_at: float) -> bool:
    """Whether to keep waiting for a first parent, which may be starting, or busy."""
    causes = (FileNotFoundError, ConnectionRefusedError, BlockingIOError)
    return bool(failure and isinstance(failure.__cause__, causes)) and time.monotonic() < give_up_at


_begun: weakref.WeakSet[Follower] = weakref.WeakSet()
# The followers that each forking thread has locked, by the thread's id, which a fork keeps.
_forking: dict[int, list[Follower]] = {}


def _before_fork() -> None:
    # Two threads that fork at once must take the locks in the same order.
    followers = sorted(_begun.copy(), key=id)
    _forking[threading.get_ident()] = followers
    for follower in followers:
        follower.before_fork()


def _after_fork_in_original() -> None:
    for follower in _forking.pop(threading.get_ident(), []):
        follower.after_fork_in_original()


def _after_fork_in_copy() -> None:
    _forking.clear()
    for follower in _begun:
        follower.after_fork_in_copy()


if sys.platform != "win32":
    os.register_at_fork(
        before=_before_fork,
        after_in_parent=_after_fork_in_original,
        after_in_child=_after_fork_in_copy,
    )
