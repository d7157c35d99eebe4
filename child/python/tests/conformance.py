"""The Python child's driver for the scenarios in tests/children, whose README has the commands."""

from __future__ import annotations

import asyncio
import base64
import itertools
import json
import math
import os
import sys
import threading
import time
from functools import partial
from typing import Any

import pipemirror
from pipemirror import (
    MISSING,
    SIGNALS_MISSED,
    Caller,
    Feed,
    Insert,
    Mirror,
    Operation,
    Remove,
    Set,
    Value,
)

Json = Any
ERRORS = {
    TypeError: "usage",
    ValueError: "usage",
    pipemirror.NotLive: "not-live",
    pipemirror.NotRun: "not-run",
    pipemirror.CallFailed: "failed",
    pipemirror.OutcomeUnknown: "unknown",
    pipemirror.InterfaceMismatch: "interface",
    pipemirror.Error: "link",
}
printing = threading.Lock()


def say(**fields: Json) -> None:
    with printing:
        print(json.dumps(fields), flush=True)


def escaped(value: Value) -> Json:
    if isinstance(value, bytes):
        return {"$bytes": base64.b64encode(value).decode()}
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": json.dumps(value)}
    if isinstance(value, list):
        return [escaped(item) for item in value]
    if isinstance(value, dict):
        entries = {key: escaped(item) for key, item in value.items()}
        return {"$map": entries} if list(value) in (["$bytes"], ["$float"], ["$map"]) else entries
    return None if value is MISSING else value


def operation(fields: Json) -> Operation:
    """Scenarios propose only plain JSON, and only these three operations."""
    if fields["op"] == "remove":
        return Remove(fields["path"])
    kinds: dict[str, type[Set | Insert]] = {"set": Set, "insert": Insert}
    return kinds[fields["op"]](fields["path"], fields["value"])


def options(command: Json, *names: str) -> dict[str, Any]:
    """The keyword arguments that the command gives, with times in seconds."""
    found = {name: command[name] for name in names if name in command}
    for name in ("timeout", "heartbeat"):
        if f"{name}_ms" in command:
            milliseconds = command[f"{name}_ms"]
            found[name] = None if milliseconds is None else milliseconds / 1000
    return found


class Driver:
    """Has a method for each command."""

    mirror: Mirror
    client: Mirror | Caller
    loop: asyncio.AbstractEventLoop

    def __init__(self) -> None:
        self.opened: dict[str, Feed[Value] | pipemirror.NotRun] = {}

    def connect(self, command: Json) -> None:
        given = options(command, "only", "reconnect", "trust", "interface")
        if command.get("tolerate_breaks"):
            given["on_break"] = lambda _: None
        if "max_message" in command:
            given["max_message_bytes"] = command["max_message"]
        if command.get("caller"):
            self.client = Caller(command["pipe"], **given)
        else:
            self.client = self.mirror = Mirror(command["pipe"], **given)
        on_loop = command.get("event_loop")
        for name in command.get("signals", []):
            callback = self._say_signal_async if on_loop else self._say_signal
            self.mirror.on_signal(name, partial(callback, name))
        if on_loop:
            self.loop = asyncio.new_event_loop()
            threading.Thread(target=self.loop.run_forever, daemon=True).start()
            asyncio.run_coroutine_threadsafe(self.client.connect_async(), self.loop).result()
        else:
            self.client.connect()

    async def _say_signal_async(self, name: str, value: Value) -> None:
        self._say_signal(name, value)

    def _say_signal(self, name: str, value: Value) -> None:
        if value is SIGNALS_MISSED:
            say(event="missed", name=name)
        else:
            say(event="signal", name=name, value=escaped(value), seq=self.mirror.seq)

    def read(self, _: Json) -> Json:
        reading = self.mirror.read()
        return {"state": reading.state.value, "seq": reading.seq, "value": escaped(reading.value)}

    def watch(self, command: Json) -> None:
        path = command["path"]
        self.mirror.watch(path, lambda _, new: say(event="watch", path=path, value=escaped(new)))

    def propose(self, command: Json) -> Json:
        verdict = self.mirror.propose(*map(operation, command["ops"]), **options(command))
        return {"changed": verdict.changed, "seq": self.mirror.seq}

    def increment(self, command: Json) -> None:
        path = command["path"]

        def edit(model: Value) -> list[Operation]:
            for key in path.split("/")[1:]:
                model = model[key]
            return [Set(path, model + 1)]

        self.mirror.propose_retrying(edit, **{"timeout": 20, **options(command)})

    def call(self, command: Json) -> Json:
        result = self.client.call(command["method"], command["args"], **options(command))
        return {"value": escaped(result), "seq": getattr(self.client, "seq", None)}

    def drag(self, command: Json) -> None:
        def setting(value: Value, _: Value) -> list[Operation]:
            return [Set(command["path"], value)]

        edits = [partial(setting, value) for value in command["values"]]
        given = options(command)
        for future in [self.mirror.propose_retrying_nowait(edit, **given) for edit in edits]:
            future.result()

    def start(self, command: Json) -> None:
        async def call() -> None:
            self.loop.call_soon(time.sleep, command.get("busy_ms", 0) / 1000)
            method, args = command["method"], command["args"]
            value = await self.mirror.call_async(method, args, **options(command))
            say(event="returned", value=escaped(value))

        asyncio.run_coroutine_threadsafe(call(), self.loop).result()

    def methods(self, _: Json) -> Json:
        return self.client.methods

    def feeds(self, _: Json) -> Json:
        return self.client.feeds

    def open(self, command: Json) -> None:
        try:
            self.opened[command["name"]] = self.client.open(command["feed"], command["args"])
        except pipemirror.NotRun as error:
            self.opened[command["name"]] = error

    def take(self, command: Json) -> Json:
        feed, count = self.opened[command["name"]], command.get("count")
        if isinstance(feed, Exception):
            raise feed
        items = list(itertools.islice(feed, count))
        seq = getattr(self.client, "seq", None)
        return {"value": escaped(items), "done": len(items) != count, "seq": seq}

    def cancel(self, command: Json) -> None:
        del self.opened[command["name"]]

    def set(self, command: Json) -> Json:
        given = options(command, "method")
        futures = [self.mirror.set(command["path"], value, **given) for value in command["values"]]
        say(event="set")
        for future in futures:
            future.result()
        return {"seq": self.mirror.seq}

    def checked(self, _: Json) -> Json:
        check = self.client.last_check
        assert check
        return {"breaks": [fault.path for fault in check.breaks], "complete": not check.uncompared}

    def callback(self, command: Json) -> None:
        def block() -> None:
            say(event="blocked")
            threading.Event().wait()

        action = self.mirror.close if command["then"] == "close" else block
        self.mirror.on_change(lambda _: action())

    def close(self, _: Json) -> None:
        self.client.close()

    def closed(self, _: Json) -> None:
        self.client.wait_closed()

    def fork(self, _: Json) -> Json:
        assert sys.platform != "win32"
        states = list(pipemirror.State)
        copy = os.fork()
        if copy == 0:
            seen = self.mirror.state
            self.mirror.close()
            os._exit(states.index(seen))
        return states[os.waitstatus_to_exitcode(os.waitpid(copy, 0)[1])].value

    def _answer(self, command: Json) -> None:
        try:
            say(id=command["id"], ok=getattr(self, command["do"])(command))
        except pipemirror.Refused as error:
            say(id=command["id"], error=error.outcome, message=str(error))
        except (pipemirror.Error, TypeError, ValueError) as error:
            kind = next(kind for types, kind in ERRORS.items() if isinstance(error, types))
            say(
                id=command["id"],
                error=kind,
                message=str(error),
                reason=getattr(error, "reason", None),
            )

    def run(self) -> None:
        for line in sys.stdin.buffer:
            threading.Thread(target=self._answer, args=[json.loads(line)], daemon=True).start()


if __name__ == "__main__":
    Driver().run()
