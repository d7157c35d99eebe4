"""What a commit costs a mirror as the model grows, and what a call costs as more tasks wait.

The commits go through no pipe, so their figures are the child's own work. It needs Unix, and the
package installed.
"""

from __future__ import annotations

import asyncio
import os
import socket
import tempfile
import threading
import time
from collections.abc import Callable

from pipemirror import Mirror
from pipemirror._session import Session

SIZES = (1_000, 100_000)
ROUNDS = 7
COMMITS = 100


def set_leaf(seq: int) -> str:
    return f'<set path="/map/k7"><int>{seq}</int></set>'


def insert_key(seq: int) -> str:
    return f'<insert path="/map/a{seq}" at="sorted"><int>0</int></insert>'


def microseconds(keys: int, watched: str, operation: Callable[[int], str]) -> float:
    """For one commit, in the quickest round."""
    mirror = Mirror()
    mirror.watch(watched, lambda old, new: None)
    session = Session(mirror._settings, mirror._replica)
    entries = "".join(f'<int key="{key}">0</int>' for key in sorted(f"k{n}" for n in range(keys)))
    session.receive(b'<welcome format="xml" epoch="1"/>')
    session.receive(
        f'<snapshot seq="0"><map><map key="map">{entries}</map></map></snapshot>'.encode()
    )
    rounds = []
    for first in range(1, ROUNDS * COMMITS, COMMITS):
        lines = [
            f'<commit seq="{seq}">{operation(seq)}</commit>'.encode()
            for seq in range(first, first + COMMITS)
        ]
        began = time.thread_time()
        for line in lines:
            session.receive(line)
            session.take_replies()
        rounds.append(time.thread_time() - began)
    assert mirror.seq == ROUNDS * COMMITS
    return min(rounds) / COMMITS * 1e6


def seconds_for_many(keys: int, at: str) -> tuple[float, float]:
    """For one commit that fills a watched map, each key going first, and one that empties it."""
    mirror = Mirror()
    mirror.watch("", lambda old, new: None)
    session = Session(mirror._settings, mirror._replica)
    session.receive(b'<welcome format="xml" epoch="1"/>')
    session.receive(b'<snapshot seq="0"><map/></snapshot>')
    paths = [f"/k{key:07}" for key in reversed(range(keys))]
    inserts = "".join(f'<insert path="{path}" at="{at}"><null/></insert>' for path in paths)
    removals = "".join(f'<remove path="{path}"/>' for path in paths)
    costs = []
    for seq, operations in enumerate([inserts, removals] * 2, 1):
        line = f'<commit seq="{seq}">{operations}</commit>'.encode()
        began = time.thread_time()
        session.receive(line)
        costs.append(time.thread_time() - began)
        assert len(mirror.value) == keys * (seq % 2)
    return min(costs[0::2]), min(costs[1::2])


def print_many_keys() -> None:
    print("| One commit | 10,000 keys | 100,000 keys | Ratio |")
    print("|---|---|---|---|")
    for name, at in [("sorted", "sorted"), ("by position", "0")]:
        costs = seconds_for_many(10_000, at), seconds_for_many(100_000, at)
        for verb, few, many in zip(["adds", "removes"], *costs):
            print(f"| {verb}, {name} | {few:.2f} s | {many:.2f} s | {many / few:.1f} |")


def answer_calls(listener: socket.socket) -> None:
    """Plays a parent that makes a commit for each call, and then replies."""
    link, _ = listener.accept()
    with link, link.makefile("rb") as lines:
        link.sendall(b'<welcome version="2" format="xml" epoch="1"/>\n')
        link.sendall(b'<snapshot seq="0"><null/></snapshot>\n')
        # A mirror numbers its calls from 0.
        for call, _ in enumerate(line for line in lines if line.startswith(b"<call")):
            seq = call + 1
            link.sendall(f'<commit seq="{seq}"/>\n<reply id="{call}" at="{seq}"/>\n'.encode())


async def microseconds_for_call(pipe: str, together: int, idle: int) -> float:
    """With this many calls in flight, and this many tasks that wait for a signal."""
    calls = 2_000
    async with Mirror(pipe) as mirror:
        waiters = [asyncio.create_task(mirror.signals("none").get_async()) for _ in range(idle)]
        await asyncio.sleep(0)
        began = time.process_time()
        for _ in range(calls // together):
            await asyncio.gather(*(mirror.call_async("m", timeout=None) for _ in range(together)))
        spent = time.process_time() - began
        for waiter in waiters:
            waiter.cancel()
    return spent / calls * 1e6


def print_calls() -> None:
    print("| Calls in flight | Idle tasks | A call and its commit |")
    print("|---|---|---|")
    for together, idle in [(10, 0), (1_000, 0), (10, 1_000)]:
        with tempfile.TemporaryDirectory() as directory, socket.socket(socket.AF_UNIX) as listener:
            pipe = os.path.join(directory, "pipe")
            listener.bind(pipe)
            listener.listen()
            parent = threading.Thread(target=answer_calls, args=[listener])
            parent.start()
            cost = asyncio.run(microseconds_for_call(pipe, together, idle))
            parent.join()
        print(f"| {together:,} | {idle:,} | {cost:,.0f} µs |")


def print_one_key() -> None:
    print(f"| Commit | Watcher | {SIZES[0]:,} keys | {SIZES[1]:,} keys | Ratio |")
    print("|---|---|---|---|---|")
    for name, operation, watcher, path in [
        ("sets a leaf", set_leaf, "on that leaf", "/map/k7"),
        ("inserts a key", insert_key, "on a leaf", "/map/k7"),
        ("sets a leaf", set_leaf, "on the map", "/map"),
    ]:
        small, large = (microseconds(keys, path, operation) for keys in SIZES)
        print(f"| {name} | {watcher} | {small:,.0f} µs | {large:,.0f} µs | {large / small:.1f} |")


if __name__ == "__main__":
    print_one_key()
    print()
    print_many_keys()
    print()
    print_calls()
