"""A pipe on Windows. It has the same functions and methods as `_unix`."""

from __future__ import annotations

import _winapi
import ctypes
import sys
from collections.abc import Collection
from ctypes import wintypes
from typing import Any

from ._waiting import Deadline

assert sys.platform == "win32"

_PREFIX = "\\\\.\\pipe\\"
# FILE_GENERIC_READ and FILE_WRITE_DATA. GENERIC_WRITE includes the right to serve the name, which
# a parent does not grant to other users.
_ACCESS = 0x0012_0089 | 0x0002
# SECURITY_SQOS_PRESENT and SECURITY_IDENTIFICATION: the parent learns who this is, and cannot
# impersonate it.
_IDENTIFY_ONLY = 0x0010_0000 | 0x0001_0000
_TOKEN_QUERY = 0x0008
_TOKEN_USER, _TOKEN_OWNER = 1, 4
_SE_KERNEL_OBJECT, _OWNER_SECURITY_INFORMATION = 6, 1
_WRITE_BYTES = 1 << 16

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_security = ctypes.WinDLL("advapi32", use_last_error=True)


def resolve(name: str) -> str:
    name = name.removeprefix("dotnet:")
    return name if name.startswith("\\\\") else _PREFIX + name


def _check(succeeded: int) -> None:
    if not succeeded:
        raise ctypes.WinError(ctypes.get_last_error())


def _sid_text(sid: Any) -> str:
    text = wintypes.LPWSTR()
    _check(_security.ConvertSidToStringSidW(sid, ctypes.byref(text)))
    try:
        return str(text.value)
    finally:
        _kernel.LocalFree(text)


def user_id(user: str | int) -> str:
    """The SID of a user who is given by name or by SID."""
    name = str(user)
    if name.startswith("S-1-"):
        return name
    sid = ctypes.create_string_buffer(256)
    domain = ctypes.create_unicode_buffer(256)
    sid_size = ctypes.byref(wintypes.DWORD(len(sid)))
    domain_size = ctypes.byref(wintypes.DWORD(len(domain)))
    kind = ctypes.byref(wintypes.DWORD())
    if not _security.LookupAccountNameW(None, name, sid, sid_size, domain, domain_size, kind):
        raise ValueError(f"there is no user {user!r} to trust")
    return _sid_text(sid)


def _own_sid(kind: int) -> str:
    """This process's user, or the owner of what it makes."""
    process, token = wintypes.HANDLE(_winapi.GetCurrentProcess()), wintypes.HANDLE()
    _check(_security.OpenProcessToken(process, _TOKEN_QUERY, ctypes.byref(token)))
    try:
        # Either answer starts with a pointer to its SID, which follows in the same buffer.
        answer = (ctypes.c_void_p * 64)()
        size = ctypes.byref(wintypes.DWORD())
        _check(_security.GetTokenInformation(token, kind, answer, ctypes.sizeof(answer), size))
        return _sid_text(ctypes.c_void_p(answer[0]))
    finally:
        _kernel.CloseHandle(token)


def _owner_of(pipe: int) -> str:
    """Any client may ask this, whereas an ordinary user cannot ask whose a service's process is."""
    owner, descriptor = ctypes.c_void_p(), ctypes.c_void_p()
    what = wintypes.HANDLE(pipe), _SE_KERNEL_OBJECT, _OWNER_SECURITY_INFORMATION
    answers = ctypes.byref(owner), None, None, None, ctypes.byref(descriptor)
    if error := _security.GetSecurityInfo(*what, *answers):
        raise ctypes.WinError(error)
    try:
        return _sid_text(owner)
    finally:
        _kernel.LocalFree(descriptor)


class Stream:
    def __init__(self, path: str, trusted: Collection[str]) -> None:
        flags = _winapi.FILE_FLAG_OVERLAPPED | _IDENTIFY_ONLY
        try:
            self._handle = _winapi.CreateFile(path, _ACCESS, 0, 0, _winapi.OPEN_EXISTING, flags, 0)
        except OSError as error:
            if error.winerror == _winapi.ERROR_PIPE_BUSY:
                raise BlockingIOError("the pipe is busy") from error
            raise
        try:
            self._check_server(trusted)
            _kernel.CreateEventW.restype = wintypes.HANDLE
            self._hung_up: int = _kernel.CreateEventW(None, True, False, None)
            _check(self._hung_up)
        except OSError:
            _winapi.CloseHandle(self._handle)
            raise

    def _check_server(self, trusted: Collection[str]) -> None:
        user = _owner_of(self._handle)
        # What an elevated process makes belongs to its token's owner, which is not its user.
        if user not in (*trusted, _own_sid(_TOKEN_USER), _own_sid(_TOKEN_OWNER)):
            raise PermissionError(
                f"the process that listens there is another user's: see trust=[{user!r}]"
            )

    def read(self, size: int, deadline: Deadline) -> bytes | None:
        reading, _ = _winapi.ReadFile(self._handle, size, overlapped=True)
        return reading.getbuffer() if self._complete(reading, deadline) else None

    def write_now(self, data: memoryview) -> int:
        # Whether a write would wait cannot be asked, so the writing thread does them all.
        return 0

    def write(self, data: memoryview, deadline: Deadline) -> int:
        writing, _ = _winapi.WriteFile(self._handle, bytes(data[:_WRITE_BYTES]), overlapped=True)
        written = self._complete(writing, deadline)
        if not written:
            raise TimeoutError("the parent does not read")
        return written

    def _complete(self, operation: _winapi.Overlapped, deadline: Deadline) -> int:
        """How many bytes it has moved by the deadline."""
        events = [self._hung_up, operation.event]
        while True:
            woken_by = _winapi.WaitForMultipleObjects(events, False, int(deadline.next_wait * 1000))
            if woken_by != _winapi.WAIT_TIMEOUT or deadline.has_passed:
                break
        # This does nothing to one that has completed, even just now, so no bytes are lost.
        operation.cancel()
        count, _ = operation.GetOverlappedResult(True)
        if woken_by == _winapi.WAIT_OBJECT_0:
            raise BrokenPipeError("this side has hung up")
        return count

    def hang_up(self) -> None:
        _kernel.SetEvent(wintypes.HANDLE(self._hung_up))

    def close(self) -> None:
        _winapi.CloseHandle(self._handle)
        _winapi.CloseHandle(self._hung_up)
