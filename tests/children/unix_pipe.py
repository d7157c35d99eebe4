"""A scripted parent's pipe on Unix. `windows_pipe.py` has the same names."""

from __future__ import annotations

import os
import socket
import sys
from pathlib import Path

assert sys.platform != "win32"

Connection = socket.socket


def own_user() -> int | str:
    return os.geteuid()


def pipe_in(directory: Path) -> str:
    """The name "pipe" resolves to this path, once the directory `runtime` exists."""
    return str(directory / "runtime" / "pipemirror" / "pipe")


class Listener:
    def __init__(self, path: str, patience: float, owner: str | None) -> None:
        assert owner is None, "only a Windows pipe can be given another owner"
        self._patience = patience
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.settimeout(patience)
        self._socket.bind(path)
        self._socket.listen()

    def accept(self) -> Connection:
        connection, _ = self._socket.accept()
        connection.settimeout(self._patience)
        return connection

    def close(self) -> None:
        self._socket.close()
