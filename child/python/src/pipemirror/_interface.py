"""The interface that a child was written for, and the parent's check of it."""

from __future__ import annotations

import json
from dataclasses import dataclass

from ._errors import ConnectError, Error, Fault, NotRun
from ._values import Value, write_value
from ._xml import tag


@dataclass(frozen=True)
class Check:
    """How a child's interface compares with its parent's.

    `breaks` has each place where the child would break. `uncompared` has the places of which
    nothing is known, because one side says "anything" or the parent is too old.
    """

    breaks: tuple[Fault, ...]
    uncompared: tuple[str, ...]


NOTHING_COMPARED = Check((), ("model", "methods", "feeds", "signals"))


class Interface:
    def __init__(self, document: str) -> None:
        if not isinstance(document, str):
            raise TypeError(f"an interface is JSON text, not a {type(document).__name__}")
        try:
            fields = json.loads(document)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"the interface is not the text of a JSON document: {error}") from None
        if not (isinstance(fields, dict) and isinstance(fields.get("signals", {}), dict)):
            raise ValueError("an interface is a JSON object, and so is its `signals`")
        self._signals = list(fields.get("signals", {}))
        # No other request is sent until the check is over, so any id will do.
        self.request = tag("call", write_value(document), {"id": 0, "method": "pipemirror:check"})

    def expect_signal(self, name: str) -> None:
        if name not in self._signals:
            known = ", ".join(map(repr, self._signals)) or "none"
            raise ValueError(f"the interface has no signal {name!r}: it has {known}")


def read_check(result: Value) -> Check:
    """Takes the result of `Interface.request`, which may be an `Error`."""
    if isinstance(result, NotRun) and result.reason == "no-such-method":
        return NOTHING_COMPARED
    if isinstance(result, Error):
        raise ConnectError(f"the parent did not check the interface: {result}")
    try:
        breaks = tuple(Fault(it["place"], it["message"]) for it in result["breaks"])
        return Check(breaks, tuple(result["uncompared"]))
    except (LookupError, TypeError):
        raise ValueError("it is not the result of a check") from None
