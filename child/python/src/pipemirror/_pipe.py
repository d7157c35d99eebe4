"""Moving lines over a pipe."""

from __future__ import annotations

import sys
import threading
from collections import deque
from collections.abc import Collection

from ._errors import ProtocolError, Vanished
from ._waiting import Deadline

if sys.platform == "win32":
    from ._windows import Stream, resolve, user_id
else:
    from ._unix import Stream, resolve, user_id

__all__ = ["Pipe", "resolve", "user_id"]

READ_BYTES = 1 << 16
# The seconds that the last messages get to be written, before hanging up.
LINGER = 0.5


class Pipe:
    """One connection. One thread receives and closes; any may send or hang up.

    Sending never waits. What the pipe has no room for is left to a writing thread.
    """

    def __init__(self, path: str, trusted: Collection[str], patience: float, limit: int) -> None:
        """Raises OSError. `patience` is how long a parent may leave a message unread."""
        self._stream = Stream(path, trusted)
        self._patience = patience
        self._limit = limit
        self._partial = bytearray()
        # Guards the three fields below, and tells of changes to them.
        self._changed = threading.Condition()
        self._is_open = True
        self._backlog: deque[memoryview] = deque()
        self._writer: threading.Thread | None = None

    def send(self, *messages: str) -> None:
        """A failure ends the link, which the receiving thread then finds and reports."""
        data = memoryview("".join(message + "\n" for message in messages).encode())
        with self._changed:
            if not self._is_open:
                return
            try:
                if not self._backlog:
                    data = data[self._stream.write_now(data) :]
            except OSError:
                self._shut()
                return
            if data:
                self._backlog.append(data)
                self._changed.notify_all()
                if self._writer is None:
                    self._writer = threading.Thread(
                        target=self._write_backlog, name="pipemirror-writer", daemon=True
                    )
                    self._writer.start()

    def _write_backlog(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._backlog or not self._is_open)
                if not self._is_open:
                    return
                # It stays in the backlog, so that `send` does not write into the middle of it.
                data = self._backlog[0]
            try:
                while data:
                    data = data[self._stream.write(data, Deadline(self._patience)) :]
            except OSError:
                self._shut()
            with self._changed:
                self._backlog.popleft()
                self._changed.notify_all()

    def receive(self, timeout: float) -> list[bytes] | None:
        """The lines that one read completes, or None if the pipe stays silent."""
        try:
            data = self._stream.read(READ_BYTES, Deadline(timeout))
        except OSError as error:
            raise Vanished("the parent vanished") from error
        if data is None:
            return None
        if not data:
            raise Vanished("the parent vanished")
        *lines, rest = data.split(b"\n")
        if lines and self._partial:
            lines[0] = b"".join([self._partial, lines[0]])
            self._partial.clear()
        self._partial += rest
        if max(map(len, [self._partial, *lines])) > self._limit:
            self._partial.clear()
            raise ProtocolError(
                f"a message from the parent is over max_message_bytes, {self._limit}"
            )
        return lines

    def hang_up(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not (self._backlog and self._is_open), LINGER)
            self._shut()

    def _shut(self) -> None:
        with self._changed:
            if self._is_open:
                self._is_open = False
                self._stream.hang_up()
                self._changed.notify_all()

    def close(self) -> None:
        self.hang_up()
        if self._writer:
            self._writer.join()
        self._stream.close()

    def abandon(self) -> None:
        """In a forked process: lets go of the connection, which is the original's."""
        # A thread that the fork left behind may have held the lock.
        self._changed = threading.Condition()
        self._is_open = False
        self._writer = None
        self._stream.close()
