"""`Caller`: calls without a model."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable

from ._client import Client
from ._interface import Check
from ._settings import MAX_MESSAGE_BYTES, MAX_REQUEST_BYTES, Settings


class Caller(Client):
    """Calls methods and opens feeds. It gets no model and no signals, and is not a child.

    `connect`, or a `with` block, starts it. The arguments are those of `Mirror`.
    """

    def __init__(
        self,
        pipe: str | os.PathLike[str] | None = None,
        *,
        timeout: float | None = 5.0,
        reconnect: bool = False,
        heartbeat: float | None = None,
        trust: Iterable[str | int] | str | int = (),
        max_message_bytes: int = MAX_MESSAGE_BYTES,
        max_request_bytes: int = MAX_REQUEST_BYTES,
        interface: str | None = None,
        on_break: Callable[[Check], object] | None = None,
    ) -> None:
        super().__init__(
            Settings(
                pipe,
                timeout,
                reconnect,
                heartbeat,
                trust,
                max_message_bytes,
                max_request_bytes,
                self._interface if interface is None else interface,
                on_break,
            )
        )

    def __repr__(self) -> str:
        return f"<Caller {self.state.value}>"
