"""A pipe on Unix, which is a stream socket."""

from __future__ import annotations

import contextlib
import os
import select
import socket
import stat
import struct
import sys
from collections.abc import Collection
from pathlib import Path

from ._waiting import Deadline

assert sys.platform != "win32"

# A write to a closed socket must not kill a program that has restored SIGPIPE's default.
_SEND_FLAGS = getattr(socket, "MSG_NOSIGNAL", 0)
# The room in a socket address, less the final NUL.
_LONGEST_PATH = 107 if sys.platform == "linux" else 103
# From the headers of macOS, since the standard library has no names for them.
_CS_DARWIN_USER_TEMP_DIR = 65537
_SOL_LOCAL, _LOCAL_PEERCRED = 0, 1


def resolve(name: str) -> str:
    """The path of the pipe with this name, by the parent's rules in docs/protocol.md."""
    temporary = os.environ.get("TMPDIR")
    # Without TMPDIR, a Rust parent on macOS uses the user's own folder, and a .NET server /tmp.
    if not temporary and (folder := _users_folder()):
        path = _resolve_in(folder, name)
        if os.path.exists(path):
            return path
    return _resolve_in(temporary or "/tmp", name)


def _users_folder() -> str | None:
    """The temporary folder that macOS gives each user."""
    with contextlib.suppress(OSError, ValueError):
        if sys.platform == "darwin":
            return os.confstr(_CS_DARWIN_USER_TEMP_DIR)
    return None


def _resolve_in(temporary: str, name: str) -> str:
    if name.startswith("dotnet:"):
        name = name.removeprefix("dotnet:")
        return name if os.path.isabs(name) else os.path.join(temporary, f"CoreFxPipe_{name}")
    if "/" in name:
        return name
    private = f"pipemirror-{os.geteuid()}"
    fallback = os.path.join("/tmp", private, name)
    runtime = os.environ.get("XDG_RUNTIME_DIR", "")
    if os.path.isabs(runtime) and _is_own_directory(runtime):
        usual = os.path.join(runtime, "pipemirror", name)
    elif os.path.isdir(temporary):
        usual = str(Path(temporary, private, name).absolute())
    else:
        return fallback
    return usual if len(os.fsencode(usual)) <= _LONGEST_PATH else fallback


def _is_own_directory(path: str) -> bool:
    try:
        status = os.stat(path)
    except OSError:
        return False
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid()


def user_id(user: str | int) -> str:
    """The id of a user who is given by name or by id."""
    import pwd

    if isinstance(user, int) or user.isdecimal():
        return str(int(user))
    try:
        return str(pwd.getpwnam(user).pw_uid)
    except KeyError:
        raise ValueError(f"there is no user {user!r} to trust") from None


class Stream:
    """Its methods raise OSError."""

    def __init__(self, path: str, trusted: Collection[str]) -> None:
        self._socket = socket.socket(socket.AF_UNIX)
        try:
            self._socket.setblocking(False)
            self._socket.connect(path)
            user = self._peer_user(path)
            if user != os.geteuid() and str(user) not in trusted:
                raise PermissionError(
                    f"the process that listens there is another user's: see trust=[{user}]"
                )
        except OSError:
            self._socket.close()
            raise

    def _peer_user(self, path: str) -> int:
        if sys.platform == "linux":
            layout = struct.Struct("iII")
            peer = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, layout.size)
            return int(layout.unpack(peer)[1])
        if sys.platform == "darwin":
            # A struct xucred, which starts with its version and the user.
            peer = self._socket.getsockopt(_SOL_LOCAL, _LOCAL_PEERCRED, 76)
            return int(struct.unpack_from("II", peer)[1])
        # The standard library has no portable way to ask, but a socket belongs to whoever bound it.
        return os.stat(path).st_uid

    def read(self, size: int, deadline: Deadline) -> bytes | None:
        """None if the deadline passes, and no bytes at the end."""
        return self._socket.recv(size) if self._is_ready(select.POLLIN, deadline) else None

    def write_now(self, data: memoryview) -> int:
        """Writes as many bytes as there is room for."""
        try:
            return self._socket.send(data, _SEND_FLAGS)
        except BlockingIOError:
            return 0

    def write(self, data: memoryview, deadline: Deadline) -> int:
        """Waits for room, and writes some of the bytes."""
        if not self._is_ready(select.POLLOUT, deadline):
            raise TimeoutError("the parent does not read")
        return self.write_now(data)

    def _is_ready(self, event: int, deadline: Deadline) -> bool:
        poll = select.poll()
        poll.register(self._socket, event)
        while not poll.poll(deadline.next_wait * 1000):
            if deadline.has_passed:
                return False
        return True

    def hang_up(self) -> None:
        """Ends the connection, and wakes the threads that wait on it."""
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        """Gives up this process's descriptor. Another process's copy stays connected."""
        self._socket.close()
