"""Runs every scenario against every language's child. See README.md."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from peers import Failure
from scenario import Run
from wire import Json

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
IS_WINDOWS = sys.platform == "win32"


@dataclass(frozen=True)
class Language:
    directory: Path
    run: list[str]
    build: list[str]
    env: dict[str, str]
    lacks: set[str]


def find_languages(binaries: Path, scratch: str) -> dict[str, Language]:
    languages = {}
    for file in [HERE / "conformance.json", *sorted(ROOT.glob("child/*/conformance.json"))]:
        text = file.read_text()
        places = {"dir": file.parent, "root": ROOT, "bin": binaries, "tmp": scratch}
        for name, place in places.items():
            text = text.replace("{" + name + "}", json.dumps(str(place))[1:-1])
        for name, entry in json.loads(text).items():
            if IS_WINDOWS:
                if "windows" not in entry:
                    continue
                # The build commands are for a Unix shell.
                entry = {**entry, "build": [], **entry["windows"]}
            lacks = {*entry.get("lacks", []), "unix" if IS_WINDOWS else "windows"}
            languages[name] = Language(
                file.parent, entry["run"], entry.get("build", []), entry.get("env", {}), lacks
            )
    return languages


def find_scenarios(wanted: str) -> dict[str, Json]:
    scenarios = {}
    for file in sorted(HERE.glob("scenarios/*.json")):
        for name, scenario in json.loads(file.read_text(encoding="utf-8")).items():
            scenarios[f"{file.stem}: {name}"] = scenario
    return {name: scenario for name, scenario in scenarios.items() if wanted in name}


def play(scenario: Json, language: Language, binaries: Path) -> str | None:
    """What went wrong, if anything."""
    with tempfile.TemporaryDirectory() as directory, ExitStack() as cleanup:
        try:
            Run(scenario, binaries, Path(directory), cleanup).play(language.run, language.env)
        except Failure as failure:
            errors = Path(directory, "stderr").read_text(errors="replace")
            return f"{failure}\n{errors[-2000:]}".rstrip()
    return None


def check(
    name: str, language: Language, scenarios: dict[str, Json], binaries: Path, jobs: int
) -> bool:
    began = time.monotonic()
    if language.build:
        subprocess.run(
            language.build, cwd=language.directory, env={**os.environ, **language.env}, check=True
        )
    failed = 0
    with ThreadPoolExecutor(jobs) as pool:
        runs = {
            title: pool.submit(play, scenario, language, binaries)
            for title, scenario in scenarios.items()
            if language.lacks.isdisjoint(scenario.get("needs", []))
        }
        for title, run in runs.items():
            if failure := run.result():
                failed += 1
                print(f"FAILED {name}, {title}\n  {failure}", flush=True)
    counts = f"{len(runs) - failed} passed, {failed} failed, {len(scenarios) - len(runs)} skipped"
    print(f"{name}: {counts}, in {time.monotonic() - began:.1f} s", flush=True)
    return failed == 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("languages", nargs="*", help="the default is all of them")
    parser.add_argument("--bin", type=Path, required=True, help="the directory of built binaries")
    parser.add_argument("-k", default="", metavar="TEXT", help="only scenarios whose name has this")
    parser.add_argument("--jobs", type=int, default=4, help="how many scenarios run at once")
    args = parser.parse_args()
    binaries = args.bin.resolve()
    scenarios = find_scenarios(args.k)
    if not scenarios:
        parser.error(f"no scenario's name has {args.k!r}")
    with tempfile.TemporaryDirectory() as scratch:
        languages = find_languages(binaries, scratch)
        if unknown := set(args.languages) - set(languages):
            parser.error(f"there is no driver for {min(unknown)}, only for {', '.join(languages)}")
        names = args.languages or list(languages)
        passed = [check(name, languages[name], scenarios, binaries, args.jobs) for name in names]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
