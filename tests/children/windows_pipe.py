"""A scripted parent's named pipe on Windows. `unix_pipe.py` has the same names."""

from __future__ import annotations

import _winapi
import ctypes
import sys
from ctypes import wintypes
from pathlib import Path
from typing import ClassVar

assert sys.platform == "win32"

BUFFER_BYTES = 1 << 16
SDDL_REVISION = 1
TOKEN_QUERY, TOKEN_USER = 8, 1


class SecurityAttributes(ctypes.Structure):
    _fields_: ClassVar = [
        ("length", wintypes.DWORD),
        ("descriptor", wintypes.LPVOID),
        ("inherits", wintypes.BOOL),
    ]


def own_user() -> int | str:
    """This user's SID."""
    security, kernel = ctypes.windll.advapi32, ctypes.windll.kernel32
    process, token = wintypes.HANDLE(_winapi.GetCurrentProcess()), wintypes.HANDLE()
    # The answer starts with a pointer to the SID.
    answer, size, text = (ctypes.c_void_p * 64)(), wintypes.DWORD(), wintypes.LPWSTR()
    room = answer, ctypes.sizeof(answer), ctypes.byref(size)
    if not (
        security.OpenProcessToken(process, TOKEN_QUERY, ctypes.byref(token))
        and security.GetTokenInformation(token, TOKEN_USER, *room)
        and security.ConvertSidToStringSidW(ctypes.c_void_p(answer[0]), ctypes.byref(text))
    ):
        raise ctypes.WinError()
    sid = str(text.value)
    kernel.LocalFree(text)
    kernel.CloseHandle(token)
    return sid


def pipe_in(directory: Path) -> str:
    return rf"\\.\pipe\scenario-{directory.name}"


def complete(operation: _winapi.Overlapped, patience: float) -> int:
    """How many bytes it has moved."""
    if _winapi.WaitForSingleObject(operation.event, int(patience * 1000)) == _winapi.WAIT_TIMEOUT:
        operation.cancel()
        raise TimeoutError("timed out")
    return operation.GetOverlappedResult(True)[0]


class Connection:
    """Has those methods of a socket that a scripted parent uses."""

    def __init__(self, handle: int, patience: float) -> None:
        self._handle = handle
        self._patience = patience

    def recv(self, size: int) -> bytes:
        try:
            reading, _ = _winapi.ReadFile(self._handle, size, overlapped=True)
            complete(reading, self._patience)
        except BrokenPipeError:
            return b""
        return reading.getbuffer() or b""

    def sendall(self, data: bytes) -> None:
        try:
            complete(_winapi.WriteFile(self._handle, data, overlapped=True)[0], self._patience)
        except TimeoutError:
            raise
        # Windows has several errors for a pipe whose other end has gone.
        except OSError as error:
            raise BrokenPipeError from error

    def close(self) -> None:
        _winapi.CloseHandle(self._handle)


class Listener:
    """One instance of the pipe always waits, so that a child can connect before `accept`."""

    def __init__(self, path: str, patience: float, owner: str | None) -> None:
        self._path = path
        self._patience = patience
        # Under Wine, a pipe has an owner only if it is given one.
        rights = f"O:{owner or own_user()}D:P(A;;GA;;;{own_user()})"
        descriptor = wintypes.LPVOID()
        convert = ctypes.windll.advapi32.ConvertStringSecurityDescriptorToSecurityDescriptorW
        if not convert(rights, SDDL_REVISION, ctypes.byref(descriptor), None):
            raise ctypes.WinError()
        self._security = SecurityAttributes(ctypes.sizeof(SecurityAttributes), descriptor, False)
        self._listen()

    def _listen(self) -> None:
        self._handle = _winapi.CreateNamedPipe(
            self._path,
            _winapi.PIPE_ACCESS_DUPLEX | _winapi.FILE_FLAG_OVERLAPPED,
            _winapi.PIPE_WAIT,
            _winapi.PIPE_UNLIMITED_INSTANCES,
            BUFFER_BYTES,
            BUFFER_BYTES,
            0,
            ctypes.addressof(self._security),
        )
        self._connecting = _winapi.ConnectNamedPipe(self._handle, overlapped=True)

    def accept(self) -> Connection:
        complete(self._connecting, self._patience)
        connection = Connection(self._handle, self._patience)
        self._listen()
        return connection

    def close(self) -> None:
        self._connecting.cancel()
        _winapi.CloseHandle(self._handle)
        ctypes.windll.kernel32.LocalFree(wintypes.LPVOID(self._security.descriptor))
