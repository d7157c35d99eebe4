"""The conversation on one link: lines in, replies out, with no I/O."""

from __future__ import annotations

import os
from collections import deque
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError, fromstring

from ._apply import apply
from ._digest import digest
from ._errors import Conflict, Disconnected, Fault, ProtocolError, Refused
from ._operations import read_operation
from ._replica import Change, Reading, Replica, State, Status, log
from ._values import MISSING, Value, read_value
from ._xml import attribute, content, escape, number, tag

VERSION = 1


@dataclass(frozen=True)
class Verdict:
    """A proposal that the parent allowed. If it `changed` the model, it is commit `seq`."""

    seq: int
    changed: bool


class Session:
    def __init__(self, replica: Replica) -> None:
        self.welcomed = False
        self.said_goodbye = False
        # The proposals that someone waits for, each with its verdict once that has come.
        self.verdicts: dict[int, tuple[int, Verdict | Refused] | None] = {}
        self._replica = replica
        self._epoch: int | None = None
        # From which sequence number the model is current. None while a snapshot is due.
        self._current_at: int | None = None
        self._status: Status | None = None
        self._coming_statuses: deque[tuple[int, Status]] = deque()
        self._owes_ack = False
        self._replies: list[str] = []

    def hello(self, only: str) -> str:
        held, resumes = self._replica.reading, self._replica.resumable
        attributes: dict[str, str | int | None] = {
            "version": VERSION,
            "format": "xml",
            "acks": "true",
            "only": only or None,
            "epoch": held.epoch if resumes else None,
            "resume": held.seq if resumes else None,
            "launch": os.environ.get("PIPEMIRROR_LAUNCH"),
        }
        return tag("hello", "", attributes)

    def receive(self, line: bytes) -> None:
        try:
            self._dispatch(fromstring(line))
        except (ParseError, ValueError, OverflowError, RecursionError) as error:
            raise ProtocolError(f"a bad message from the parent: {error}") from error

    def take_replies(self) -> list[str]:
        """What to send for all that was received, which takes only one ack."""
        replies, self._replies = self._replies, []
        if self._owes_ack:
            replies.append(tag("ack", "", {"seq": self._replica.reading.seq}))
            self._owes_ack = False
        return [*replies, tag("goodbye")] if self.said_goodbye else replies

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
        elif kind == "status":
            status = Status(message.get("changed") == "true", _faults(message))
            self._coming_statuses.append((number(message, "at"), status))
            if self._current_at is not None:
                self._reach(self._replica.reading.seq, self._replica.reading.value)
        elif kind == "ping":
            self._replies.append(tag("pong"))
        elif kind == "verify":
            held = self._replica.reading
            declines = self._current_at is None or held.value is MISSING
            value = None if declines else digest(held.value)
            self._replies.append(tag("digest", "", {"at": held.seq, "value": value}))
        elif self._current_at is None:
            return
        elif kind == "commit":
            self._commit(message)
        elif kind == "skip":
            self._reach(number(message, "seq"), self._replica.reading.value)
            self._owes_ack = True
        elif kind == "goodbye":
            self.said_goodbye = True

    def _welcome(self, message: Element) -> None:
        if message.tag != "welcome" or message.get("format") != "xml":
            raise ValueError("expected a welcome to XML")
        self.welcomed, self._epoch = True, number(message, "epoch")
        if "resumed" in message.attrib:
            if not self._replica.resumable:
                raise ValueError("it resumes a link that this child did not ask to resume")
            self._current_at = number(message, "resumed")
            self._reach(self._replica.reading.seq, self._replica.reading.value)

    def _snapshot(self, message: Element) -> None:
        seq, value = number(message, "seq"), read_value(message[0]) if len(message) else MISSING
        self._current_at, self._replica.resumable = seq, True
        self._reach(seq, value, Change(seq, self._replica.reading.value, value, None))
        self._owes_ack = True

    def _commit(self, message: Element) -> None:
        seq, held = number(message, "seq"), self._replica.reading
        try:
            if seq != held.seq + 1:
                raise ValueError(f"it does not follow {held.seq}")
            operations = tuple(map(read_operation, message))
            value = apply(held.value, operations)
        except ValueError as error:
            reason = f"commit {seq} did not apply: {error}"
            log.warning("%s", reason)
            self._replies.append(tag("resync", escape(reason)))
            self._current_at, self._replica.resumable = None, False
            self._replica.enter(State.RECONNECTING)
        else:
            self._reach(seq, value, Change(seq, held.value, value, operations))
            self._owes_ack = True

    def _reach(self, seq: int, value: Value, change: Change | None = None) -> None:
        while self._coming_statuses and self._coming_statuses[0][0] <= seq:
            _, self._status = self._coming_statuses.popleft()
        if self._current_at is None or seq < self._current_at:
            state = State.RECONNECTING
        else:
            state = State.ABSENT if value is MISSING else State.LIVE
        self._replica.publish(Reading(value, seq, state, self._status, self._epoch), change)

    def _verdict(self, message: Element) -> None:
        proposal, at = number(message, "id"), number(message, "at")
        outcome = attribute(message, "outcome")
        verdict: Verdict | Refused
        if outcome in ("committed", "unchanged"):
            verdict = Verdict(at, outcome == "committed")
        elif outcome == "conflict":
            verdict = Conflict(outcome, _faults(message))
        else:
            known = outcome in ("read-only", "invalid")
            verdict = Refused(outcome if known else "vetoed", _faults(message))
        with self._replica.progress:
            if proposal in self.verdicts:
                self.verdicts[proposal] = at, verdict
                self._replica.progress.notify_all()


def _faults(message: Element) -> tuple[Fault, ...]:
    return tuple(Fault(attribute(it, "path"), content(it)) for it in message.findall("fault"))
