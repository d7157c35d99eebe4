"""What can go wrong for a mirror."""

from __future__ import annotations

from typing import NamedTuple


class Fault(NamedTuple):
    """What the parent has against the value at `path`."""

    path: str
    message: str


class Error(Exception):
    """The base of this package's errors."""


class ConnectError(Error):
    """No trusted parent answered on the pipe."""


class Disconnected(Error):
    """The parent turned this child away, or disconnected it."""


class Vanished(Error):
    """The pipe closed without a goodbye, or the parent did not answer a heartbeat."""


class ProtocolError(Error):
    """The parent sent something malformed, or over `max_message_bytes`."""


class InterfaceMismatch(Error):
    """The parent's interface would break this child, at each of the places in `breaks`."""

    def __init__(self, breaks: tuple[Fault, ...]) -> None:
        super().__init__(breaks)
        self.breaks = breaks

    def __str__(self) -> str:
        advice = "the parent's interface has changed, so generate this child's types again"
        return "\n  ".join([f"{advice}:", *(f"{it.path}: {it.message}" for it in self.breaks)])


class Closed(Error):
    """The mirror closed before what was waited for, or a receiver has given its last value."""


class NotLive(Error):
    """The mirror is not following a parent, or the parent said goodbye. Nothing has changed."""


class OutcomeUnknown(Error):
    """A proposal or a call got no answer. It has been carried out once, or not at all.

    For a feed, the link ended first.
    """


class NotRun(Error):
    """No handler has seen the call or the feed, so it is safe to try again.

    `reason` is "no-such-method", "not-allowed", "bad-arguments", "limit", "closing", "cancelled",
    "not-live", or "unsupported" for a parent that is too old. A later parent may have others.
    """

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason
        self.message = message

    def __str__(self) -> str:
        return f"the call was not run ({self.reason}): {self.message}"


class CallFailed(Error):
    """The handler of a call or a feed said no with this message, panicked, or dropped it."""


class Refused(Error):
    """The parent said no to a proposal. Nothing has changed.

    `outcome` is "read-only", "conflict", "invalid" or "vetoed".
    """

    def __init__(self, outcome: str, faults: tuple[Fault, ...]) -> None:
        super().__init__(outcome, faults)
        self.outcome = outcome
        self.faults = faults

    def __str__(self) -> str:
        causes = (f"{fault.path!r}: {fault.message}" for fault in self.faults)
        return "; ".join([f"the proposal was refused ({self.outcome})", *causes])


class Conflict(Refused):
    """What the proposal writes or claims has changed since its base."""
