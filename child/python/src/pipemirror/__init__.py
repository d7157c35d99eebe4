"""Keep a copy of another process's model, always right or known to be stale.

A `Mirror` connects to a pipemirror parent, and follows its model on a thread of its own:

    from pipemirror import Mirror, Set

    with Mirror("shop") as mirror:
        print(mirror.value["name"])
        mirror.watch("/prices/0", lambda old, new: print(old, "->", new))
        mirror.propose_retrying(lambda shop: [Set("/visits", shop["visits"] + 1)])
        mirror.wait_closed()
"""

from ._errors import (
    Closed,
    Conflict,
    ConnectError,
    Disconnected,
    Error,
    Fault,
    NotLive,
    OutcomeUnknown,
    ProtocolError,
    Refused,
    Vanished,
)
from ._mirror import Mirror
from ._operations import Claim, Exclude, Include, Insert, Move, Operation, Remove, Set, Splice
from ._pointer import pointer
from ._replica import Change, Reading, State, Status, Subscription
from ._session import Verdict
from ._values import MISSING, Value

__all__ = [
    "MISSING",
    "Change",
    "Claim",
    "Closed",
    "Conflict",
    "ConnectError",
    "Disconnected",
    "Error",
    "Exclude",
    "Fault",
    "Include",
    "Insert",
    "Mirror",
    "Move",
    "NotLive",
    "Operation",
    "OutcomeUnknown",
    "ProtocolError",
    "Reading",
    "Refused",
    "Remove",
    "Set",
    "Splice",
    "State",
    "Status",
    "Subscription",
    "Value",
    "Vanished",
    "Verdict",
    "pointer",
]
