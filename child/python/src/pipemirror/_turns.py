"""Makes one mirror's retrying proposals take effect in the order in which they were made.

Two that are in flight together conflict if they write the same place, and either retry may win. So
they stand in a line, and only the first is sent.
"""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager

from ._replica import Replica


class Turns:
    def __init__(self, replica: Replica) -> None:
        self._replica = replica
        # Each turn, and the thread that runs its proposal. The replica's lock guards this.
        self._line: OrderedDict[object, threading.Thread] = OrderedDict()

    @contextmanager
    def join(self, thread: threading.Thread) -> Iterator[object]:
        """A place at the end of the line. It is also the topic that tells of its turn."""
        turn = object()
        with self._replica.lock:
            self._line[turn] = thread
        try:
            yield turn
        finally:
            with self._replica.lock:
                del self._line[turn]
                first = next(iter(self._line), None)
            self._replica.progress.notify(first)

    def is_due(self, turn: object) -> bool | None:
        with self._replica.lock:
            return next(iter(self._line), None) is turn or None

    def would_deadlock(self, turn: object) -> bool:
        """Whether blocking would hold up another turn, such as a task's on this thread's loop."""
        with self._replica.lock:
            return list(self._line.values()).count(self._line[turn]) > 1
