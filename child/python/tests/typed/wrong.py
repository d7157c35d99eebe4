"""Wrong uses of the generated types, which are never run.

`mypy --strict` reports a `type: ignore` that hides no error, so each line must fail as it says.
"""

# ruff: noqa: B018
import corners
import shapes

mirror = shapes.Mirror()
caller = shapes.Caller()

mirror.value["txet"]  # type: ignore[typeddict-item]
mirror.value["text"] + 1  # type: ignore[operator]
mirror.value["maybe"]["x"]  # type: ignore[index]
mirror.value["internal"]["radius"]  # type: ignore[typeddict-item]
mirror.wait_for(lambda model: model["gone"])  # type: ignore[typeddict-item]
color: shapes.Color = "DarkBlue"  # type: ignore[assignment]
point: shapes.Point = {"x": 1}  # type: ignore[typeddict-item]
caller.value  # type: ignore[attr-defined]

mirror.call("shufle", 1)  # type: ignore[call-overload]
mirror.call("shuffle", "1")  # type: ignore[call-overload]
mirror.call("shuffle")  # type: ignore[call-overload]
mirror.call("samples", {"seed": 1, "count": 1})  # type: ignore[call-overload]
caller.call("divide", (1, 2, 3))  # type: ignore[call-overload]
text: str = caller.call_nowait("sample", 1).result()  # type: ignore[assignment]
mirror.set("/text", "", method="shuffle", args="1")  # type: ignore[call-overload]

mirror.open("sample", {"seed": 1, "count": 1})  # type: ignore[arg-type]
mirror.open("samples", {"seed": 1})  # type: ignore[typeddict-item]
next(caller.open("samples", {"seed": 1, "count": 1}))["gone"]  # type: ignore[typeddict-item]

mirror.signals("shufled")  # type: ignore[arg-type]
mirror.on_signal("shuffled", lambda model: model["text"])  # type: ignore[index]


async def in_a_task() -> None:
    await caller.call_async("shuffle", None)  # type: ignore[call-overload]
    (await mirror.call_async("sample", 1))["gone"]  # type: ignore[typeddict-item]
    async for item in mirror.open("samples", {"seed": 1, "count": 1}):
        item["flag"].upper()  # type: ignore[attr-defined]


corners.Mirror().call("any")  # type: ignore[arg-type]
corners.Mirror().value["nested"].upper()  # type: ignore[union-attr]
number: int = corners.Mirror().value["nothing"]  # type: ignore[assignment]
