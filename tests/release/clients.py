"""Runs a release's programs for Rust, Node, Python and C# with the clients of both sides.

The programs are the release's scenario drivers (see tests/children/README.md) and the examples in
its manual. Each is built with one side's client, and talks to the other side's parent.
"""

import json
import re
import shutil
import sys
from pathlib import Path
from typing import Any

from sides import Side, run

# How the scenario runner starts a driver.
Driver = dict[str, Any]

MCS = ["mcs", "-r:System.Numerics"]


def check(release: Side, today: Side, home: Path) -> None:
    places = {side: home / f"programs-{side.name}" for side in (release, today)}
    drivers = {side: build(release, side, place) for side, place in places.items()}

    print("the release's clients, with today's parents:", flush=True)
    play(places[release], drivers[release], parents=places[today], with_scripted=False)
    # A scripted parent speaks the release's version of the protocol.
    print("the release's programs on today's clients, with the release's parents:", flush=True)
    play(places[today], drivers[today], parents=places[release], with_scripted=True)
    check_manual(release, today, places[today])


def build(release: Side, side: Side, place: Path) -> dict[str, Driver]:
    """Fills `place` with the release's programs, built with the libraries of `side`."""
    shutil.rmtree(place, ignore_errors=True)
    for directory in ("demo", "docs", "tests/children"):
        shutil.copytree(release.source / directory, place / directory)
    (place / "bin").mkdir()
    side.compile(release, "rustc", "src/bin/stage.rs", "-o", place / "bin/stage")
    side.compile(release, "rustc", "src/bin/driver/main.rs", "-o", place / "bin/driver")
    (place / "bin/pipemirror-parent").symlink_to(side.output / "debug/pipemirror-parent")

    python = release.source / "child/python/tests/conformance.py"
    drivers: dict[str, Driver] = {
        "rust": {"run": [str(place / "bin/driver")]},
        "python": {"run": [sys.executable, "-B", str(python)], "env": python_path(side)},
        "node": {"run": ["node", str(build_node(release, side, place / "child/node"))]},
        "mono": {"run": ["mono", str(build_csharp(release, side, place / "bin"))]},
    }
    for directory in ("tests/children", "child/python", "child/node", "child/dotnet"):
        declared = json.loads((release.source / directory / "conformance.json").read_text())
        for language in declared.keys() & drivers.keys():
            drivers[language]["lacks"] = declared[language].get("lacks", [])
    return drivers


def python_path(side: Side) -> dict[str, str]:
    return {"PYTHONPATH": str(side.source / "child/python/src")}


def node_tools(side: Side) -> Path:
    """The side's `node_modules`, which has the compiler."""
    modules = side.source / "child/node/node_modules"
    if not modules.exists():
        options = ["--prefer-offline", "--no-audit", "--no-fund", "--loglevel=error"]
        run(["npm", "ci", *options], modules.parent)
    return modules


def build_node(release: Side, side: Side, project: Path) -> Path:
    """Compiles the release's programs against the package of `side`, as `npm pack` makes it."""
    package = project / "node_modules/pipemirror"
    package.mkdir(parents=True)
    pack = ["npm", "pack", "--pack-destination", project, "--loglevel=error"]
    run(pack, node_tools(side).parent)
    run(["tar", "--extract", "--strip-components=1", "-f", *project.glob("*.tgz")], package)
    tools = node_tools(release)
    (project / "node_modules/@types").symlink_to(tools / "@types")

    # The driver reads and writes its own JSON with the release's private modules, so those come
    # along. All that is public comes from the package.
    for directory in ("src", "test"):
        shutil.copytree(release.source / "child/node" / directory, project / directory)
    (project / "src/index.ts").write_text('export * from "pipemirror";\n')
    value = project / "src/value.ts"
    public_float = 'export { Float } from "pipemirror";\n'
    value.write_text(re.sub(r"(?s)export class Float .*?\n}\n", public_float, value.read_text()))
    (project / "package.json").write_text('{"type": "module"}')

    options = "--strict --skipLibCheck --target es2023 --module nodenext --rootDir . --outDir build"
    programs = ["test/conformance.ts", "test/manual.test.ts", "test/consumer/main.ts"]
    run([tools / ".bin/tsc", *options.split(), *programs], project)
    return project / "build/test/conformance.js"


def build_csharp(release: Side, side: Side, directory: Path) -> Path:
    library = directory / "Pipemirror.dll"
    run([*MCS, "-target:library", f"-out:{library}", "child/dotnet/*.cs"], side.source)
    program = directory / "Driver.exe"
    sources = ["Driver.cs", "Json.cs", "ScriptedParent.cs", "../Floats.cs"]
    run([*MCS, f"-r:{library}", f"-out:{program}", *sources], release.source / "child/dotnet/tests")
    return program


def play(place: Path, drivers: dict[str, Driver], parents: Path, with_scripted: bool) -> None:
    """Plays the release's scenarios, with the release's runner."""
    runner = place / "tests/children"
    (runner / "conformance.json").write_text(json.dumps(drivers))
    if not with_scripted:
        for file in runner.glob("scenarios/*.json"):
            scenarios = json.loads(file.read_text(encoding="utf-8"))
            file.write_text(json.dumps({k: it for k, it in scenarios.items() if "parent" in it}))
    print(run([sys.executable, "-B", "run.py", "--bin", parents / "bin"], runner), end="")


def check_manual(release: Side, today: Side, place: Path) -> None:
    """The Node and Python examples print what they say, and the C# ones compile."""
    parents = {"PIPEMIRROR_BIN": str(release.output / "debug")}
    run(["node", "--test", "build/test/manual.test.js"], place / "child/node", parents)
    python = [sys.executable, "-B", "-m", "unittest", "--quiet", "test_manual"]
    run(python, release.source / "child/python/tests", {**parents, **python_path(today)})

    page = (release.source / "docs/dotnet.md").read_text(encoding="utf-8")
    examples = re.findall(r"(?s)```csharp\n(.*?)```", page)
    if not examples:
        sys.exit("found no C# examples in the release")
    (place / "bin/Manual.cs").write_text(
        "using System; using System.Threading; using System.Threading.Tasks; using Pipemirror;\n"
        "class Manual { public object DataContext; async Task Examples() {\n"
        f"{''.join(examples)} }} }}\n",
        encoding="utf-8",
    )
    run([*MCS, "-target:library", "-r:Pipemirror.dll", "Manual.cs"], place / "bin")
    print("the Node, Python and C# examples in the release's manual work on today's clients")
