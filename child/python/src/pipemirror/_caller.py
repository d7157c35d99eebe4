"""`Caller`: calls without a model."""

from __future__ import annotations

import os
from collections.abc import Iterable

from ._client import Client
from ._settings import MAX_MESSAGE, MAX_REQUEST, Settings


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
        max_message: int = MAX_MESSAGE,
        max_request: int = MAX_REQUEST,
    ) -> None:
        settings = Settings(
            pipe=pipe,
            has_model=False,
            only="",
            timeout=timeout,
            reconnect=reconnect,
            heartbeat=heartbeat,
            trust=trust,
            max_message=max_message,
            max_request=max_request,
        )
        super().__init__(settings)

    def __repr__(self) -> str:
        return f"<Caller {self.state.value}>"
