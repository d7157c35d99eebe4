"""Finding the pipe, and moving lines over it."""

from __future__ import annotations

import contextlib
import os
import select
import socket
import struct
import sys
import threading

from ._errors import ConnectError, Vanished


def resolve(name: str) -> str:
    """The path of the pipe with this name."""
    if os.name != "posix":
        raise ConnectError("the Python client needs Unix sockets: it cannot open a Windows pipe")
    if "/" in name:
        return name
    runtime = os.environ.get("XDG_RUNTIME_DIR", "")
    if os.path.isdir(runtime) and os.stat(runtime).st_uid == os.geteuid():
        return os.path.join(runtime, "pipemirror", name)
    return os.path.join(os.environ.get("TMPDIR") or "/tmp", f"pipemirror-{os.geteuid()}", name)


def _peer_user(stream: socket.socket, path: str) -> int:
    if sys.platform == "linux":
        layout = struct.Struct("iII")
        credentials = stream.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, layout.size)
        return int(layout.unpack(credentials)[1])
    # The standard library has no portable way to ask, but a socket belongs to whoever bound it.
    return os.stat(path).st_uid


class Pipe:
    """One connection. One thread receives and closes; any may send or hang up."""

    def __init__(self, path: str, patience: float) -> None:
        """Raises OSError. `patience` is how long a parent may leave a message unread."""
        self._socket = socket.socket(socket.AF_UNIX)
        try:
            self._socket.settimeout(patience)
            self._socket.connect(path)
            if _peer_user(self._socket, path) != os.geteuid():
                raise PermissionError("the process that listens there is another user's")
        except OSError:
            self._socket.close()
            raise
        self._readable = select.poll()
        self._readable.register(self._socket, select.POLLIN)
        self._sending = threading.Lock()
        self._partial = bytearray()

    def send(self, *messages: str) -> None:
        """A failure ends the link, which the receiving thread then finds and reports."""
        data = "".join(message + "\n" for message in messages).encode()
        with self._sending:
            try:
                self._socket.sendall(data)
            except OSError:
                self.hang_up()

    def receive(self, timeout: float | None) -> list[bytes] | None:
        """The lines that one read completes, or None if the pipe stays silent."""
        if not self._readable.poll(None if timeout is None else timeout * 1000):
            return None
        try:
            data = self._socket.recv(1 << 16)
        except OSError as error:
            raise Vanished("the parent vanished") from error
        if not data:
            raise Vanished("the parent vanished")
        *lines, rest = data.split(b"\n")
        if lines:
            lines[0] = bytes(self._partial) + lines[0]
            self._partial.clear()
        self._partial += rest
        return lines

    def hang_up(self) -> None:
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self.hang_up()
        with self._sending:
            self._socket.close()
