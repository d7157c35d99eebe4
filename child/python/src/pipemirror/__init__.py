"""Keep a copy of another process's model, always right or known to be stale.

A `Mirror` connects to a pipemirror parent, and follows its model on a thread of its own:

    from pipemirror import Mirror, Set

    with Mirror("shop") as mirror:
        print(mirror.value["name"])
        mirror.watch("/prices/0", lambda old, new: print(old, "->", new))
        mirror.propose_retrying(lambda shop: [Set("/visits", shop["visits"] + 1)])
        mirror.wait_closed()
"""

from ._callbacks import Subscription
from ._caller import Caller
from ._client import Client
from ._errors import (
    CallFailed,
    Closed,
    Conflict,
    ConnectError,
    Disconnected,
    Error,
    Fault,
    InterfaceMismatch,
    NotLive,
    NotRun,
    OutcomeUnknown,
    ProtocolError,
    Refused,
    Vanished,
)
from ._feed import Feed
from ._interface import Check
from ._mirror import Mirror
from ._operations import Claim, Exclude, Include, Insert, Move, Operation, Remove, Set, Splice
from ._pointer import pointer
from ._receiver import Receiver
from ._replica import Change, Reading, State, Status
from ._session import Verdict
from ._signals import Signals
from ._values import MISSING, SIGNALS_MISSED, SignalsMissed, Value

__all__ = [
    "MISSING",
    "SIGNALS_MISSED",
    "CallFailed",
    "Caller",
    "Change",
    "Check",
    "Claim",
    "Client",
    "Closed",
    "Conflict",
    "ConnectError",
    "Disconnected",
    "Error",
    "Exclude",
    "Fault",
    "Feed",
    "Include",
    "Insert",
    "InterfaceMismatch",
    "Mirror",
    "Move",
    "NotLive",
    "NotRun",
    "Operation",
    "OutcomeUnknown",
    "ProtocolError",
    "Reading",
    "Receiver",
    "Refused",
    "Remove",
    "Set",
    "Signals",
    "SignalsMissed",
    "Splice",
    "State",
    "Status",
    "Subscription",
    "Value",
    "Vanished",
    "Verdict",
    "pointer",
]
