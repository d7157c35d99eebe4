"""Carries out the steps of one scenario. README.md describes them."""

from __future__ import annotations

import json
import os
import secrets
import time
from contextlib import ExitStack
from pathlib import Path

from peers import PATIENCE, Driver, Failure, Process, ScriptedParent, pipes
from wire import Json

DEFAULT_MODEL = {"n": 1, "items": [7]}
POLL_SECONDS = 0.005
# The second is more than a parent takes in one message.
LONG_TEXTS = {"$megabyte": 1 << 20, "$oversized": 17 << 20}
INTERFACE = (
    '{"name":"shop","model":true,"methods":{},"feeds":{},"signals":{"ring":true},"$defs":{}}'
)


def matches(pattern: Json, actual: Json) -> bool:
    if isinstance(pattern, dict):
        return isinstance(actual, dict) and all(_has(actual, *field) for field in pattern.items())
    if isinstance(pattern, list):
        is_as_long = isinstance(actual, list) and len(actual) == len(pattern)
        return is_as_long and all(map(matches, pattern, actual))
    if isinstance(pattern, str) and pattern.startswith("~"):
        return isinstance(actual, str) and pattern[1:] in actual
    return type(pattern) is type(actual) and bool(pattern == actual)


def _has(actual: dict[str, Json], key: str, pattern: Json) -> bool:
    if pattern in ("<none>", "<any>"):
        return key in actual if pattern == "<any>" else key not in actual
    if key not in actual:
        return False
    if key in ("value", "args"):
        # As text, so that the order of keys counts, and 1, 1.0 and true all differ.
        return json.dumps(pattern) == json.dumps(actual[key])
    # The JSON format lets a child write a number as a string of digits.
    is_quoted_number = type(pattern) is int and actual[key] == str(pattern)
    return is_quoted_number or matches(pattern, actual[key])


def expect(pattern: Json, actual: Json) -> None:
    if not matches(pattern, actual):
        raise Failure(f"expected {json.dumps(pattern)}, but got {json.dumps(actual)[:2000]}")


class Run:
    """One scenario, with one language's driver, in a directory of its own."""

    def __init__(self, scenario: Json, binaries: Path, directory: Path, cleanup: ExitStack) -> None:
        self._scenario = scenario
        self._binaries = binaries
        self._directory = directory
        self._cleanup = cleanup
        self._model = scenario.get("model", DEFAULT_MODEL)
        self._pipe = pipes.pipe_in(directory)
        long = directory / ("x" * 100)
        long.mkdir()
        self._variables: dict[str, Json] = {
            "$pipe": self._pipe,
            "$uid": pipes.own_user(),
            # Some names lead to a directory under /tmp that other runs share.
            "$name": f"test-{secrets.token_hex(8)}",
            "$dotnet_name": f"dotnet:test-{secrets.token_hex(8)}",
            "$directory": str(directory),
            "$long_directory": str(long),
            "$thousand": list(range(1000)),
            "$interface": INTERFACE,
        }
        env = {
            **os.environ,
            "XDG_RUNTIME_DIR": str(directory / "runtime"),
            "TMPDIR": str(directory),
            **self._substitute(scenario.get("env", {})),
        }
        self._env = {name: value for name, value in env.items() if value is not None}
        self._started: dict[str, int] = {}
        self._credit = 0
        self._parent: ScriptedParent | Process | None = None

    def play(self, command: list[str], env: dict[str, str]) -> None:
        steps = self._scenario["steps"]
        if not any("listen" in step for step in steps):
            self._listen()
        driver = Driver(self._spawn(command, env))
        for number, step in enumerate(steps, 1):
            try:
                self._step(driver, self._substitute(step))
            except (Failure, OSError, ValueError) as error:
                raise Failure(f"step {number}, {json.dumps(step)[:300]}: {error}") from error

    def _spawn(self, command: list[str], env: dict[str, str]) -> Process:
        process = Process(command, {**self._env, **env}, self._directory / "stderr")
        self._cleanup.callback(process.kill)
        return process

    def _listen(self) -> None:
        (self._directory / "runtime" / "pipemirror").mkdir(mode=0o700, parents=True, exist_ok=True)
        kind = self._scenario.get("parent", "scripted")
        if kind == "scripted":
            self._parent = ScriptedParent(self._pipe, self._scenario.get("owner"))
            self._cleanup.callback(self._parent.close)
            return
        model = self._directory / "model.json"
        model.write_text(json.dumps(self._model))
        pipe = self._substitute(self._scenario.get("pipe", "$pipe"))
        if kind == "stage":
            command = [str(self._binaries / "stage"), pipe, str(model)]
        else:
            command = [str(self._binaries / "pipemirror-parent"), str(model), "--writable"]
            command += ["--pipe", pipe]
        self._parent = self._spawn(command, {})

    @property
    def _scripted(self) -> ScriptedParent:
        assert isinstance(self._parent, ScriptedParent), "this step needs a scripted parent"
        return self._parent

    def _substitute(self, value: Json) -> Json:
        if isinstance(value, dict):
            return {key: self._substitute(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self._substitute(item) for item in value]
        if value in LONG_TEXTS:
            return "x" * LONG_TEXTS[value]
        return self._variables.get(value, value)

    def _step(self, driver: Driver, step: Json) -> None:
        gives = step.pop("gives", {"ok": "<any>"})
        if "as" in step:
            name = step.pop("as")
            self._started[name] = driver.start(step)
        elif "do" in step:
            expect(gives, driver.ask(step))
        elif "finish" in step:
            expect(gives, driver.finish(self._started[step["finish"]]))
        elif "pending" in step:
            self._expect_quiet()
            driver.ask({"do": "read"})
            if answer := driver.answers.get(self._started[step["pending"]]):
                raise Failure(f"it was answered too early, with {answer}")
        elif "until" in step:
            self._until(driver, step["until"])
        elif "event" in step:
            expect(step["event"], driver.event())
        elif "join" in step:
            self._join(driver, step)
        else:
            self._parent_step(step)

    def _parent_step(self, step: Json) -> None:
        if "accept" in step:
            expect({"type": "hello", **step["accept"]}, self._scripted.accept())
        elif "send" in step:
            self._scripted.send(step["send"])
        elif "hear" in step:
            self._hear(step["hear"])
            if "keep" in step:
                self._variables[step["keep"]] = self._variables["$id"]
        elif "items" in step:
            item = {"type": "item", "id": step["id"], "at": 0}
            self._scripted.send([{**item, "value": value} for value in range(step["items"])])
        elif "credit" in step:
            self._expect_credit(step["credit"])
        elif "quiet" in step:
            self._expect_quiet()
        elif "pause_ms" in step:
            time.sleep(step["pause_ms"] / 1000)
        elif "listen" in step:
            self._listen()
        elif "cut" in step and isinstance(self._parent, Process):
            self._parent.kill()
        elif "cut" in step:
            self._scripted.cut()
        elif "tell" in step and isinstance(self._parent, Process):
            self._parent.write(step["tell"])
            if "says" in step:
                expect(step["says"], self._parent.read())
        else:
            raise Failure("there is no such step")

    def _join(self, driver: Driver, step: Json) -> None:
        options, welcome = step["join"], step.get("welcome", {})
        connect = {"do": "connect", "pipe": self._pipe, "timeout_ms": PATIENCE * 1000}
        connecting = driver.start({**connect, **options})
        if isinstance(self._parent, ScriptedParent):
            expect({"type": "hello", "acks": True}, self._parent.accept())
            view = {"only": options["only"]} if "only" in options else {}
            snapshot = {"type": "snapshot", "seq": 0, "value": self._model}
            self._parent.send([{"type": "welcome", **view, **welcome}, snapshot])
            if "check" in step:
                self._hear({"type": "call", "method": "pipemirror:check"})
                reply = {"type": "reply", "id": self._variables["$id"], "at": 0}
                self._parent.send([{**reply, **step["check"]}])
            else:
                self._hear({"type": "ack", "seq": 0})
        expect({"ok": None}, driver.finish(connecting))

    def _hear(self, pattern: Json) -> None:
        while True:
            message = self._scripted.hear()
            if message["type"] == "more":
                self._credit += int(message["items"])
            # How many of these a child sends depends on how its reads fall.
            if message["type"] not in ("ack", "cancel", "more") or matches(pattern, message):
                break
        expect(pattern, message)
        if "id" in message:
            self._variables["$id"] = int(message["id"])

    def _expect_credit(self, total: int) -> None:
        while self._credit < total:
            self._hear({"type": "more"})
        self._expect_quiet()
        if self._credit != total:
            raise Failure(f"the child has returned credit for {self._credit} items")

    def _expect_quiet(self) -> None:
        self._scripted.send([{"type": "ping"}])
        self._hear({"type": "pong"})

    def _until(self, driver: Driver, pattern: Json) -> None:
        deadline = time.monotonic() + PATIENCE
        while True:
            answer = driver.ask({"do": "read"})
            if matches({"ok": pattern}, answer) or time.monotonic() > deadline:
                break
            time.sleep(POLL_SECONDS)
        expect({"ok": pattern}, answer)
