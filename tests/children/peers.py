"""The two ends of a scenario: a child's driver, and a scripted or a real parent."""

from __future__ import annotations

import contextlib
import json
import queue
import subprocess
import sys
import threading
from collections import deque
from pathlib import Path

from wire import Json, from_xml, to_xml

if sys.platform == "win32":
    import windows_pipe as pipes
else:
    import unix_pipe as pipes

__all__ = ["PATIENCE", "Driver", "Failure", "Process", "ScriptedParent", "pipes"]

# Seconds. Only a scenario that fails waits this long.
PATIENCE = 20
NEWEST_VERSION = 3


class Failure(Exception):
    """The child did not do what the scenario says."""


class Process:
    """A program that takes lines and prints lines. Its standard error goes to `log`."""

    def __init__(self, command: list[str], env: dict[str, str], log: Path) -> None:
        with log.open("ab") as errors:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                env=env,
                cwd=log.parent,
            )
        self._lines: queue.Queue[bytes] = queue.Queue()
        threading.Thread(target=self._collect, daemon=True).start()

    def _collect(self) -> None:
        assert self._process.stdout
        with self._process.stdout as output:
            for line in output:
                self._lines.put(line)
        self._lines.put(b"")

    def write(self, line: str) -> None:
        assert self._process.stdin
        self._process.stdin.write(line.encode() + b"\n")
        self._process.stdin.flush()

    def read(self) -> str:
        try:
            line = self._lines.get(timeout=PATIENCE)
        except queue.Empty:
            raise Failure(f"nothing was printed in {PATIENCE} s") from None
        if not line:
            raise Failure(f"the process ended with code {self._process.wait()}")
        return line.decode().rstrip("\r\n")

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.close()


class Driver:
    """Sorts what a driver prints into answers and events."""

    def __init__(self, process: Process) -> None:
        self.answers: dict[int, Json] = {}
        self._process = process
        self._events: deque[Json] = deque()
        self._last_id = 0

    def start(self, command: Json) -> int:
        self._last_id += 1
        self._process.write(json.dumps({"id": self._last_id, **command}, ensure_ascii=False))
        return self._last_id

    def finish(self, command_id: int) -> Json:
        while command_id not in self.answers:
            self._read()
        return self.answers[command_id]

    def ask(self, command: Json) -> Json:
        return self.finish(self.start(command))

    def event(self) -> Json:
        while not self._events:
            self._read()
        return self._events.popleft()

    def _read(self) -> None:
        printed = json.loads(self._process.read())
        if "event" in printed:
            self._events.append(printed)
        else:
            self.answers[printed["id"]] = printed


class ScriptedParent:
    """A pipe that says only what the scenario tells it to, in the format of the child's hello."""

    def __init__(self, path: str, owner: str | None) -> None:
        self._listener = pipes.Listener(path, PATIENCE, owner)
        self._link: pipes.Connection | None = None
        self._unread = b""
        self._is_json = False
        self._version = NEWEST_VERSION

    def accept(self) -> Json:
        """Returns the hello."""
        self.cut()
        self._link = self._listener.accept()
        hello = self.hear()
        self._version = min(int(hello.get("version", 2 if self._is_json else 1)), NEWEST_VERSION)
        return hello

    def hear(self) -> Json:
        assert self._link, "the scenario has not accepted a connection"
        while b"\n" not in self._unread:
            if not (more := self._link.recv(1 << 16)):
                return {"type": "end-of-pipe"}
            self._unread += more
        line, _, self._unread = self._unread.partition(b"\n")
        self._is_json = line.startswith(b"{")
        return json.loads(line) if self._is_json else from_xml(line)

    def send(self, messages: list[Json]) -> None:
        assert self._link, "the scenario has not accepted a connection"
        # A child may hang up on a bad message before it has read the rest.
        with contextlib.suppress(BrokenPipeError, ConnectionResetError):
            self._link.sendall("".join(map(self._render, messages)).encode())

    def _render(self, message: Json) -> str:
        if isinstance(message, str):
            return message
        if message["type"] == "welcome":
            wire_format = "json" if self._is_json else "xml"
            defaults = {"version": self._version, "format": wire_format, "epoch": 9}
            message = {"type": "welcome", **defaults, "schema": ["any"], **message}
            if message["version"] >= 2:
                methods = [{"name": "sell", "args": "u32", "result": "u32"}]
                message = {"type": "welcome", "signals": 0, "methods": methods, **message}
            if message["version"] >= 3:
                message.setdefault("feeds", [{"name": "tail", "args": "str", "item": "u32"}])
        if self._is_json:
            return json.dumps(message, ensure_ascii=False, separators=(",", ":")) + "\n"
        return to_xml(message) + "\n"

    def cut(self) -> None:
        if self._link:
            self._link.close()
        self._link = None
        self._unread = b""

    def close(self) -> None:
        self.cut()
        self._listener.close()
