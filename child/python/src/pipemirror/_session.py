"""The conversation on one link: lines in, replies out, with no I/O."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring

from ._callbacks import log
from ._digest import digest
from ._errors import (
    CallFailed,
    Conflict,
    ConnectError,
    Disconnected,
    Error,
    Fault,
    InterfaceMismatch,
    NotRun,
    OutcomeUnknown,
    ProtocolError,
    Refused,
)
from ._interface import NOTHING_COMPARED, Check, read_check
from ._operations import read_operation
from ._replica import Replica, Standing, State, Status
from ._settings import Settings
from ._values import MISSING, SIGNALS_MISSED, Value, read_value
from ._waiting import Progress
from ._xml import attribute, content, escape, number, tag

VERSION = 3
# The first version with feeds and interfaces.
FEEDS_VERSION = 3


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
    """A proposal, a call or a feed that somebody waits for."""

    session: Session
    # Sends its message. None once that is done.
    sender: Callable[[], None] | None
    # Its own, so that only its answer or the link's end wakes its waiter.
    progress: Progress = field(default_factory=Progress)
    answer: Answer | None = None
    # Whether the model has reached the answer's commit.
    is_visible: bool = False
    # How many events came before the answer, on this link.
    events_before: int = 0
    # A feed's items whose commits the model shows, and which nobody has taken yet.
    items: deque[Value] = field(default_factory=deque)

    def send(self) -> None:
        sender, self.sender = self.sender, None
        if sender:
            sender()

    def add_item(self, item: Value) -> None:
        self.items.append(item)
        self.progress.notify(None)

    def result(self) -> Value:
        """What a call or a feed that is over returns, or raises."""
        if self.answer is None:
            if self.session.said_goodbye:
                raise NotRun("closing", "the parent said goodbye")
            raise OutcomeUnknown("the outcome is unknown: no reply came")
        if isinstance(self.answer.result, Error):
            raise self.answer.result
        if not self.is_visible:
            raise OutcomeUnknown("a reply came, but the commits before it did not")
        return self.answer.result


class _Event(NamedTuple):
    """A signal or a feed's item, which is held until the model shows commit `at`."""

    at: int
    deliver: Callable[[], None]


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
        self._held_events: deque[_Event] = deque()
        self._events_delivered = 0
        # The messages from the welcome on, while the parent checks the interface.
        self._unchecked: deque[Element] = deque()
        # The replica takes this number along with the epoch, since it counts only in that.
        self._last_signal: int | None = None
        self._owes_ack = False
        self._replies: list[str] = []

    @property
    def is_current(self) -> bool:
        """False while the parent owes a welcome, a snapshot, or the commits that were missed."""
        return self._current_at is not None and self._replica.standing.seq >= self._current_at

    @property
    def debt(self) -> str:
        """What a parent that has said its welcome must do before the link is current."""
        return "check the interface" if self._unchecked else "send its model"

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
            message = fromstring(line)
            if message.tag == "error":
                raise Disconnected(f"the parent refused: {content(message)!r}")
            if not self.welcomed:
                self._welcome(message)
            elif self._unchecked:
                self._await_check(message)
            else:
                self._dispatch(message)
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
        if kind == "snapshot":
            self._snapshot(message)
        elif kind == "verdict":
            self._verdict(message)
        elif kind == "reply":
            self._answer(number(message, "id"), Answer(self._at(message), _result(message)))
        elif kind == "item":
            if request := self.requests.get(number(message, "id")):
                deliver = partial(request.add_item, _payload(message))
                self._held_events.append(_Event(self._at(message), deliver))
        elif kind == "signal":
            names = [attribute(message, "name")]
            deliver = partial(self._signal, number(message, "n"), names, _payload(message))
            self._held_events.append(_Event(number(message, "at"), deliver))
        elif kind == "missed":
            names = [content(name) for name in message.findall("name")]
            deliver = partial(self._signal, number(message, "n"), names, SIGNALS_MISSED)
            self._held_events.append(_Event(0, deliver))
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
        interface = self._settings.interface
        if interface and self.version >= FEEDS_VERSION:
            self._replies.append(interface.request)
            self._unchecked.append(message)
            return
        if interface:
            self._judge(NOTHING_COMPARED)
        self._begin(message)

    def _await_check(self, message: Element) -> None:
        """Puts messages aside, so that no value of a parent that breaks this child is seen."""
        if message.tag == "ping":
            self._dispatch(message)
        elif message.tag == "goodbye":
            raise ConnectError("the parent said goodbye before it had checked the interface")
        elif message.tag != "reply":
            self._unchecked.append(message)
        else:
            self._judge(read_check(_result(message)))
            self._begin(self._unchecked.popleft())
            while self._unchecked:
                self._dispatch(self._unchecked.popleft())
                self._release_held()

    def _judge(self, check: Check) -> None:
        self._replica.last_check = check
        if check.breaks:
            if not self._settings.on_break:
                raise InterfaceMismatch(check.breaks)
            self._settings.on_break.run(self._replica.loop, check)

    def _begin(self, welcome: Element) -> None:
        self._replica.methods = tuple(attribute(it, "name") for it in welcome.findall("method"))
        self._replica.feeds = tuple(attribute(it, "name") for it in welcome.findall("feed"))
        if not self._settings.has_model:
            self._current_at = 0
            self._replica.load(None, self._standing_at(0))
        elif "resumed" in welcome.attrib:
            if not self._replica.resumable:
                raise ValueError("it resumes a link that this child did not ask to resume")
            self._current_at = number(welcome, "resumed")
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

    def _at(self, message: Element) -> int:
        """A caller has no model to wait for."""
        return number(message, "at") if self._settings.has_model else 0

    def _answer(self, request_id: int, answer: Answer) -> None:
        if request := self.requests.get(request_id):
            request.answer = answer
            request.events_before = self._events_delivered + len(self._held_events)
            self._held_answers.append(request)

    def _release_held(self) -> None:
        """Delivers the events and the answers whose commits the model shows, in their order."""
        seq = self._replica.standing.seq
        # Until its first snapshot, the sequence number may be an earlier parent's.
        while self._held_events and self._current_at is not None and self._held_events[0].at <= seq:
            self._release_answers(self._events_delivered)
            self._events_delivered += 1
            self._held_events.popleft().deliver()
        self._release_answers(self._events_delivered + len(self._held_events))

    def _release_answers(self, after_events: int) -> None:
        """Wakes those whose answer is visible, and came after no more than this many events."""
        if not self._held_answers:
            return
        seq = self._replica.standing.seq
        for request in self._held_answers:
            is_shown = request.answer is not None and request.answer.at <= seq
            if is_shown and request.events_before <= after_events:
                request.is_visible = True
                request.progress.notify_all()
        self._held_answers = [held for held in self._held_answers if not held.is_visible]

    def _signal(self, serial: int, names: list[str], value: Value) -> None:
        skips_some = self._last_signal is not None and serial > self._last_signal + 1
        if skips_some and value is not SIGNALS_MISSED:
            self._replica.signal(None, SIGNALS_MISSED)
        self._last_signal = serial
        self._replica.last_signal = serial
        self._replica.signal(names, value)


def _payload(message: Element) -> Value:
    return read_value(message[0]) if len(message) else None


def _result(reply: Element) -> Value:
    """Its value, or an `Error`."""
    error = reply.get("error")
    if error is None:
        return _payload(reply)
    if error == "not-run":
        return NotRun(reply.get("reason", ""), content(reply))
    if error == "failed":
        return CallFailed(content(reply))
    return OutcomeUnknown(f"the outcome is unknown: {content(reply)}")


def _faults(message: Element) -> tuple[Fault, ...]:
    return tuple(Fault(attribute(it, "path"), content(it)) for it in message.findall("fault"))
