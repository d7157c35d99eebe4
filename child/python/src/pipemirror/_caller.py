"""`Caller`: calls without a model."""

from __future__ import annotations

import os
from collections.abc import Iterable

from ._client import Client
from ._settings import MAX_MESSAGE_BYTES, MAX_REQUEST_BYTES, Settings


class Caller(Client):
    """Calls a parent's methods. It gets no model and no signals, and is not counted as a child.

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
    ) -> None:
        super().__init__(
            Settings(
                pipe, timeout, reconnect, heartbeat, trust, max_message_bytes, max_request_bytes
            )
        )

    def __repr__(self) -> str:
        return f"<Caller {self.state.value}>"
