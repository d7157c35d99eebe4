"""A right use of the generated types. It passes mypy, and runs against the `shapes` parent."""

import asyncio
import itertools
import math
import sys
import uuid

import shapes

import pipemirror

POINT: shapes.Point = {"x": -1, "y": 2}
EXTERNALS: list[shapes.ExternalInput] = [
    "Unit",
    {"Newtype": 2**64 - 1},
    {"Tuple": (1, "a")},
    {"Struct": {"at": POINT}},
    {"Struct": {"at": POINT, "color": "dark-blue"}},
]
INTERNALS: list[shapes.Internal] = [
    {"type": "unit"},
    {"type": "newtype", "x": 1, "y": 2},
    {"type": "struct", "radius": 2, "name": ""},
    {"type": "struct", "radius": math.inf, "name": ""},
]
ADJACENTS: list[shapes.Adjacent] = [
    {"t": "Unit"},
    {"t": "Newtype", "c": "a"},
    {"t": "Tuple", "c": [1, True]},
    {"t": "Struct", "c": {"at": POINT}},
]
UNTAGGED: list[shapes.Untagged] = [None, -5, "a", [True], POINT, {"name": "a"}]
# It leaves out each key that it may.
LEAST: shapes.ShapesInput = {
    "text": "",
    "flag": True,
    "letter": "🎵",
    "nothing": None,
    "numbers": {
        "byte": 255,
        "short": -1,
        "int": 1,
        "count": 1,
        "long": -(2**63),
        "big": 2**64 - 1,
        "huge": 2**128 - 1,
        "signed_huge": -(2**127),
        "single": 1,
        "double": math.nan,
    },
    "color": "red",
    "external": "Unit",
    "internal": INTERNALS[1],
    "adjacent": ADJACENTS[2],
    "untagged": None,
    "history": INTERNALS,
    "outcome": {"Err": "no"},
    "flattened": {"name": "a", "x": 1, "y": 2, "other": True},
    "placed": {"type": "newtype", "layer": 1, "x": 1, "y": 2},
    "labelled": {"label": "a", "Tuple": (1, "b")},
    "tree": {"value": 1, "children": [{"value": 2, "children": []}]},
    "expression": {"Sum": [{"Number": 1}, {"Negate": {"Number": 3}}]},
    "words": {"items": ["a"]},
    "points": {"items": [POINT]},
    "pair": (1, "a"),
    "single": (True,),
    "span": [1, 2],
    "meters": 1.5,
    "empty": {},
    "corners": [1, 2, 3],
    "tags": ["b", "a"],
    "by_name": {"a": POINT},
    "by_number": {7: "a"},
    "by_offset": {-7: True},
    "by_color": {"dark-blue": 1},
    "blobs": {"list": b"a", "unmarked": [1], "bytes": b"a"},
    "gaps": [None, "green"],
    "options": {"class": True},
    "time": "2020-01-02T03:04:05Z",
    "day": "2020-01-02",
    "id": str(uuid.UUID(int=1)),
    "anything": [{"a": None}],
}


def radius(shape: shapes.Internal) -> float:
    return shape["radius"] if shape["type"] == "struct" else 0


def evaluate(expression: shapes.Expression) -> int:
    if "Number" in expression:
        return expression["Number"]
    if "Negate" in expression:
        return -evaluate(expression["Negate"])
    return sum(map(evaluate, expression["Sum"]))


def size(tree: shapes.Tree) -> int:
    return 1 + sum(map(size, tree["children"]))


def blocking(pipe: str) -> None:
    with shapes.Mirror(pipe, timeout=60) as mirror:
        assert mirror.last_check and not mirror.last_check.breaks
        signals = mirror.signals("shuffled")
        mirror.call("shuffle", 7, timeout=60)
        shuffled = signals.get(60)
        assert shuffled is not pipemirror.SIGNALS_MISSED
        assert uuid.UUID(shuffled["id"]) == uuid.UUID(mirror.value["id"])
        [sample] = mirror.open("samples", {"seed": 7, "count": 1})
        assert sample["tree"] == mirror.value["tree"]
        assert mirror.call_nowait("divide", (7, 2), timeout=60).result() == {"Ok": 3}
        mirror.set("/text", "", method="shuffle", args=8, timeout=60).result()


def arguments(pipe: str) -> None:
    with shapes.Caller(pipe, timeout=60) as caller:
        for picked in itertools.product(EXTERNALS, INTERNALS, ADJACENTS, UNTAGGED):
            assert caller.call("pick", picked, timeout=60)[1:] == list(picked[1:])
        echo = caller.call("echo", LEAST, timeout=60)
        assert echo["options"] == {"hasDefault": 0, "class": True}
        assert (echo["by_number"], echo["maybe"]) == ({"7": "a"}, None)
        assert (evaluate(echo["expression"]), size(echo["tree"])) == (-2, 2)
        assert list(map(radius, echo["history"])) == [0, 0, 2, math.inf]


async def asynchronous(pipe: str) -> None:
    async with shapes.Caller(pipe, timeout=60) as caller:
        assert "Err" in await caller.call_async("divide", (1, 0), timeout=60)
        first = await caller.call_async("sample", 3, timeout=60)
        texts = [it["text"] async for it in caller.open("samples", {"seed": 3, "count": 1})]
        assert texts == [first["text"]]


blocking(sys.argv[1])
arguments(sys.argv[1])
asyncio.run(asynchronous(sys.argv[1]))
