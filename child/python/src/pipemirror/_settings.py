"""The options of a `Mirror` or a `Caller`, checked before anything connects."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable

from ._callbacks import Callback
from ._interface import Check, Interface
from ._pipe import user_id
from ._pointer import tokens
from ._waiting import seconds
from ._xml import escape

MAX_MESSAGE_BYTES = 256 << 20
# A parent's default `child_message_bytes`.
MAX_REQUEST_BYTES = 16 << 20
# A parent takes a hello of 64 KiB, which has more in it than the view.
MAX_VIEW_BYTES = 60 << 10
# A parent that is there gets this long to answer, however short the timeout.
LEAST_PATIENCE = 0.5


class Settings:
    def __init__(
        self,
        pipe: str | os.PathLike[str] | None,
        timeout: float | None,
        reconnect: bool,
        heartbeat: float | None,
        trust: Iterable[str | int] | str | int,
        max_message_bytes: int,
        max_request_bytes: int,
        interface: str | None,
        on_break: Callable[[Check], object] | None,
    ) -> None:
        self.name = os.fsdecode(pipe or os.environ.get("PIPEMIRROR_PIPE") or "pipemirror")
        if "\0" in self.name:
            raise ValueError("a pipe's name cannot have a NUL in it")
        if heartbeat is not None and not heartbeat > 0:
            raise ValueError("the heartbeat is a positive number of seconds, or None")
        if not (max_message_bytes > 0 and max_request_bytes > 0):
            raise ValueError("max_message_bytes and max_request_bytes must be positive")
        self.has_model = False
        self.only = ""
        self.timeout = seconds(timeout)
        self.patience = max(self.timeout, LEAST_PATIENCE)
        self.reconnect = reconnect
        self.heartbeat = seconds(heartbeat)
        self.trusted = frozenset(map(user_id, [trust] if isinstance(trust, (str, int)) else trust))
        self.max_message_bytes = max_message_bytes
        self.max_request_bytes = max_request_bytes
        self.interface = None if interface is None else Interface(interface)
        self.on_break = None if on_break is None else Callback(on_break)
        if self.on_break and not self.interface:
            raise ValueError("on_break needs an interface to check")
        if self.interface and (excess := self.excess(self.interface.request)):
            raise ValueError(f"the interface {excess}")

    def excess(self, message: str) -> str | None:
        """Says so if a request is too long to send. The parent would disconnect for it."""
        limit = self.max_request_bytes
        return f"is over max_request_bytes, {limit}" if len(message.encode()) >= limit else None

    def ask_for_model(self, only: str) -> None:
        """Makes these a mirror's settings, for the subtree at `only`."""
        tokens(only)
        if len(escape(only).encode()) > MAX_VIEW_BYTES:
            raise ValueError("the path in `only` is too long")
        self.has_model = True
        self.only = only
