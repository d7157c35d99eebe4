"""The conversation on one link: lines in, replies out, with no I/O."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring

from ._callbacks import log
from ._digest import digest
from ._errors import (
    CallFailed,
    Conflict,
    Disconnected,
    Fault,
    NotRun,
    OutcomeUnknown,
    ProtocolError,
    Refused,
)
from ._operations import read_operation
from ._replica import Replica, Standing, State, Status
from ._settings import Settings
from ._values import MISSING, SIGNALS_MISSED, Value, read_value
from ._waiting import Progress
from ._xml import attribute, content, escape, number, tag

VERSION = 2


@dataclass(frozen=True)
class Verdict:
    """A proposal that the parent allowed. If it `changed` the model, it is commit `seq`."""

    seq: int
    changed: bool


class Answer(NamedTuple):
    """A verdict or a reply, which was sent after commit `at`. The result may be an `Error`."""

    at: int
    result: Value


@dataclass
class Request:
    """A proposal or a call that somebody waits for."""

    session: Session
    # Sends its message. None once that is done.
    sender: Callable[[], None] | None
    # Its own, so that only its answer or the link's end wakes its waiter.
    progress: Progress = field(default_factory=Progress)
    answer: Answer | None = None
    # Whether the model has reached the answer's commit.
    is_visible: bool = False
    # How many signals came before the answer, on this link.
    signals_before: int = 0

    def send(self) -> None:
        sender, self.sender = self.sender, None
        if sender:
            sender()


class _HeldSignal(NamedTuple):
    at: int
    number: int
    names: list[str]
    value: Value


class Session:
    def __init__(self, settings: Settings, replica: Replica) -> None:
        self.welcomed = False
        self.said_goodbye = False
        self.version = 1
        # Other threads add and remove these, by id.
        self.requests: dict[int, Request] = {}
        self._settings = settings
        self._replica = replica
        self._epoch: int | None = None
        # From which sequence number the model is current. None while a snapshot is due.
        self._current_at: int | None = None
        self._status: Status | None = None
        self._coming_statuses: deque[tuple[int, Status]] = deque()
        self._held_answers: list[Request] = []
        self._held_signals: deque[_HeldSignal] = deque()
        self._signals_delivered = 0
        # The replica takes this number along with the epoch, since it counts only in that.
        self._last_signal: int | None = None
        self._owes_ack = False
        self._replies: list[str] = []

    @property
    def is_current(self) -> bool:
        """False while the parent owes a welcome, a snapshot, or the commits that were missed."""
        return self._current_at is not None and self._replica.standing.seq >= self._current_at

    def hello(self) -> str:
        attributes: dict[str, str | int | None] = {"version": VERSION, "format": "xml"}
        if not self._settings.has_model:
            return tag("hello", "", {**attributes, "model": "false"})
        replica = self._replica
        has_place = replica.resumable or replica.last_signal is not None
        attributes |= {
            "acks": "true",
            "only": self._settings.only or None,
            "epoch": replica.standing.epoch if has_place else None,
            "resume": replica.standing.seq if replica.resumable else None,
            "signals": replica.last_signal,
            "launch": os.environ.get("PIPEMIRROR_LAUNCH"),
        }
        return tag("hello", "", attributes)

    def receive(self, line: bytes) -> None:
        try:
            # Entities could expand to far more than the limit on a message.
            if b"<!DOCTYPE" in line or b"\0" in line:
                raise ValueError("it is not one element in UTF-8")
            self._dispatch(fromstring(line))
            self._release_held()
        except (ParseError, ValueError, OverflowError, RecursionError) as error:
            raise ProtocolError(f"a bad message from the parent: {error}") from error

    def take_replies(self) -> list[str]:
        """What to send for all that was received, which takes only one ack."""
        replies, self._replies = self._replies, []
        if self._owes_ack:
            replies.append(tag("ack", "", {"seq": self._replica.standing.seq}))
            self._owes_ack = False
        return [*replies, tag("goodbye")] if self.said_goodbye else replies

    def wake_requests(self) -> None:
        """For when the link or the mirror has ended."""
        for request in self.requests.copy().values():
            request.progress.notify_all()

    def _dispatch(self, message: Element) -> None:
        kind = message.tag
        if kind == "error":
            raise Disconnected(f"the parent refused: {content(message)!r}")
        if not self.welcomed:
            self._welcome(message)
        elif kind == "snapshot":
            self._snapshot(message)
        elif kind == "verdict":
            self._verdict(message)
        elif kind == "reply":
            self._reply(message)
        elif kind == "signal":
            names = [attribute(message, "name")]
            self._held_signals.append(
                _HeldSignal(number(message, "at"), number(message, "n"), names, _payload(message))
            )
        elif kind == "missed":
            names = [content(name) for name in message.findall("name")]
            self._held_signals.append(_HeldSignal(0, number(message, "n"), names, SIGNALS_MISSED))
        elif kind == "status":
            status = Status(message.get("changed") == "true", _faults(message))
            self._coming_statuses.append((number(message, "at"), status))
            if self._current_at is not None:
                self._replica.advance(self._standing_at(self._replica.standing.seq))
        elif kind == "ping":
            self._replies.append(tag("pong"))
        elif kind == "verify":
            model = MISSING if self._current_at is None else self._replica.get()
            value = None if model is MISSING else digest(model)
            self._replies.append(
                tag("digest", "", {"at": self._replica.standing.seq, "value": value})
            )
        elif self._current_at is None:
            return
        elif kind == "commit":
            self._commit(message)
        elif kind == "skip":
            self._replica.advance(self._standing_at(number(message, "seq")))
            self._owes_ack = True
        elif kind == "goodbye":
            self.said_goodbye = True

    def _welcome(self, message: Element) -> None:
        if message.tag != "welcome" or message.get("format") != "xml":
            raise ValueError("expected a welcome to XML")
        self.welcomed = True
        self._epoch = number(message, "epoch")
        if "version" in message.attrib:
            self.version = number(message, "version")
        if "signals" in message.attrib:
            self._last_signal = number(message, "signals")
        self._replica.methods = tuple(attribute(it, "name") for it in message.findall("method"))
        if not self._settings.has_model:
            self._current_at = 0
            self._replica.load(None, self._standing_at(0))
        elif "resumed" in message.attrib:
            if not self._replica.resumable:
                raise ValueError("it resumes a link that this child did not ask to resume")
            self._current_at = number(message, "resumed")
            self._replica.last_signal = self._last_signal
            self._replica.advance(self._standing_at(self._replica.standing.seq))

    def _snapshot(self, message: Element) -> None:
        if not self._settings.has_model:
            # A parent of version 1 takes a caller for a viewer.
            return
        seq = number(message, "seq")
        value = read_value(message[0]) if len(message) else MISSING
        self._current_at = seq
        self._replica.resumable = True
        self._replica.last_signal = self._last_signal
        self._replica.load(value, self._standing_at(seq))
        self._owes_ack = True

    def _commit(self, message: Element) -> None:
        if not self._settings.has_model:
            return
        seq = number(message, "seq")
        try:
            if seq != self._replica.standing.seq + 1:
                raise ValueError(f"it does not follow {self._replica.standing.seq}")
            self._replica.commit(tuple(map(read_operation, message)), self._standing_at(seq))
        except ValueError as error:
            reason = f"commit {seq} did not apply: {error}"
            log.warning("%s", reason)
            self._replies.append(tag("resync", escape(reason)))
            self._current_at = None
            self._replica.resumable = False
            self._replica.enter(State.RECONNECTING)
        else:
            self._owes_ack = True

    def _standing_at(self, seq: int) -> Standing:
        while self._coming_statuses and self._coming_statuses[0][0] <= seq:
            _, self._status = self._coming_statuses.popleft()
        is_behind = self._current_at is None or seq < self._current_at
        state = State.RECONNECTING if is_behind else State.LIVE
        return Standing(seq, state, self._status, self._epoch)

    def _verdict(self, message: Element) -> None:
        at = number(message, "at")
        outcome = attribute(message, "outcome")
        verdict: Verdict | Refused
        if outcome in ("committed", "unchanged"):
            verdict = Verdict(at, outcome == "committed")
        elif outcome == "conflict":
            verdict = Conflict(outcome, _faults(message))
        else:
            known = outcome in ("read-only", "invalid")
            verdict = Refused(outcome if known else "vetoed", _faults(message))
        self._answer(number(message, "id"), Answer(at, verdict))

    def _reply(self, message: Element) -> None:
        error = message.get("error")
        if error is None:
            result = _payload(message)
        elif error == "not-run":
            result = NotRun(message.get("reason", ""), content(message))
        elif error == "failed":
            result = CallFailed(content(message))
        else:
            result = OutcomeUnknown(f"the outcome is unknown: {content(message)}")
        at = number(message, "at") if self._settings.has_model else 0
        self._answer(number(message, "id"), Answer(at, result))

    def _answer(self, request_id: int, answer: Answer) -> None:
        if request := self.requests.get(request_id):
            request.answer = answer
            request.signals_before = self._signals_delivered + len(self._held_signals)
            self._held_answers.append(request)

    def _release_held(self) -> None:
        """Delivers the signals and the answers whose commits the model shows, in their order."""
        seq = self._replica.standing.seq
        # Until its first snapshot, the sequence number may be an earlier parent's.
        while (
            self._held_signals and self._current_at is not None and self._held_signals[0].at <= seq
        ):
            self._release_answers(self._signals_delivered)
            self._signals_delivered += 1
            self._deliver(self._held_signals.popleft())
        self._release_answers(self._signals_delivered + len(self._held_signals))

    def _release_answers(self, after_signals: int) -> None:
        """Wakes those whose answer is visible, and came after no more than this many signals."""
        if not self._held_answers:
            return
        seq = self._replica.standing.seq
        for request in self._held_answers:
            is_shown = request.answer is not None and request.answer.at <= seq
            if is_shown and request.signals_before <= after_signals:
                request.is_visible = True
                request.progress.notify_all()
        self._held_answers = [held for held in self._held_answers if not held.is_visible]

    def _deliver(self, signal: _HeldSignal) -> None:
        skips_some = self._last_signal is not None and signal.number > self._last_signal + 1
        if skips_some and signal.value is not SIGNALS_MISSED:
            self._replica.signal(None, SIGNALS_MISSED)
        self._last_signal = signal.number
        self._replica.last_signal = signal.number
        self._replica.signal(signal.names, signal.value)


def _payload(message: Element) -> Value:
    return read_value(message[0]) if len(message) else None


def _faults(message: Element) -> tuple[Fault, ...]:
    return tuple(Fault(attribute(it, "path"), content(it)) for it in message.findall("fault"))
