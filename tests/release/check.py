"""Builds a released commit beside today's code, and checks that today's keeps its promises.

`.ci/release` runs this. The API and the features are compared here; what needs processes is in
tests/tests/release/, which finds what this has built through PIPEMIRROR_RELEASE.
"""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import api

ROOT = Path(__file__).resolve().parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()

# What a program written against the release may import.
OUR_CRATES = ["pipemirror_model", "pipemirror_protocol", "pipemirror_parent", "pipemirror_child"]
OTHER_CRATES = ["fastrand", "futures_lite", "serde_json", "tokio"]


@dataclass
class Side:
    """The release, or today's code."""

    source: Path
    # Where its binaries and its documentation go.
    output: Path

    def cargo(self, *arguments: str, **variables: str) -> str:
        """Runs Cargo. Both sides keep their intermediate files in one directory, and so share
        their dependencies. Before Rust 1.91 they do not, which only takes longer."""
        directories = {"CARGO_TARGET_DIR": str(self.output), "CARGO_BUILD_BUILD_DIR": str(TARGET)}
        return run(["cargo", *arguments], self.source, {**directories, **variables})


def run(command: list[Any], directory: Path, variables: dict[str, str]) -> str:
    """Returns the command's output. Its failure ends the check."""
    words = [str(word) for word in command]
    environment = {**os.environ, **variables}
    done = subprocess.run(words, cwd=directory, env=environment, stdout=subprocess.PIPE, text=True)
    if done.returncode != 0:
        sys.exit(f"{done.stdout}\nthe release check failed in: {' '.join(words[:4])}")
    return done.stdout


def unpack(commit: str, source: Path) -> None:
    """Puts the commit's files in `source`, unless they are there."""
    if source.exists():
        return
    partial = source.with_suffix(".partial")
    partial.mkdir(parents=True, exist_ok=True)
    archive = source.with_suffix(".tar")
    run(["git", "archive", "--output", archive, commit], ROOT, {})
    run(["tar", "--extract", "--file", archive], partial, {})

    # Cargo tells packages apart by their version and their path within the workspace. With
    # today's version, the release's crates would overwrite today's in the shared directory.
    manifest = partial / "Cargo.toml"
    manifest.write_text(manifest.read_text().replace('0.1.0"', '0.1.0-released"'))

    # Two helpers of the random model use hidden items, which are no part of the promise.
    world = (partial / "tests/src/world.rs").read_text()
    start = world.index("/// The model's exact content")
    end = world.index("\n}\n", world.index("pub fn assert_same")) + len("\n}\n")
    (partial / "tests/src/public_world.rs").write_text(world[:start] + world[end:])
    partial.rename(source)


def build(side: Side) -> list[str]:
    """Builds the binaries, and returns the flags with which rustc finds the libraries."""
    # With examples among the targets, features are as in `cargo test`, and nothing is built twice.
    targets = ["--workspace", "--bins", "--examples"]
    messages = side.cargo("build", "--quiet", *targets, "--message-format=json-render-diagnostics")
    flags = ["--edition=2024"]
    for message in map(json.loads, messages.splitlines()):
        if message["reason"] != "compiler-artifact":
            continue
        name = message["target"]["name"]
        if message["target"]["kind"] == ["lib"] and name in OUR_CRATES + OTHER_CRATES:
            library = next(file for file in message["filenames"] if file.endswith(".rlib"))
            flags += ["--extern", f"{name}={library}"]
    for directory in (TARGET, side.output):
        flags += ["-L", f"dependency={directory}/debug/deps"]
    return flags


def compile_against(flags: list[str], release: Side, tool: str, *arguments: Any) -> str:
    """Runs rustc or rustdoc as for the release's tests package, whose manifest the derive reads."""
    package = release.source / "tests"
    return run([tool, *arguments, *flags], package, {"CARGO_MANIFEST_DIR": str(package)})


def build_peer(flags: list[str], release: Side, peer: Path) -> None:
    """Builds peer.rs, with the release's random model, against one side's libraries."""
    world = peer.with_name(f"lib{peer.name}.rlib")
    library = ["src/public_world.rs", "--crate-type=lib", "--crate-name=world"]
    compile_against(flags, release, "rustc", *library, "-o", world)
    program = [ROOT / "tests/release/peer.rs", "--extern", f"world={world}"]
    compile_against(flags, release, "rustc", *program, "-o", peer)


def check_examples_and_manual(flags: list[str], release: Side, home: Path) -> None:
    examples = sorted((release.source / "examples").glob("*.rs"))
    for example in examples:
        compile_against(flags, release, "rustc", example, "--emit=metadata", "--out-dir", home)
    print(f"the release's {len(examples)} examples compile")

    report = compile_against(flags, release, "rustdoc", "--test", "src/manual.rs")
    passed = sum(line.endswith("... ok") for line in report.splitlines())
    if not examples or not passed:
        sys.exit("found no examples in the release")
    print(f"the {passed} examples in the release's manual pass")


def features(side: Side) -> set[str]:
    """Each published package, its features, what is on by default, and its binaries."""
    found = set()
    metadata = json.loads(side.cargo("metadata", "--no-deps", "--format-version=1"))
    for package in metadata["packages"]:
        if package["publish"] == []:
            continue
        name = package["name"]
        found.add(f"package {name}")
        for feature in package["features"]:
            found.add(f"feature {name}/{feature}")
        for feature in package["features"].get("default", []):
            found.add(f"default feature {name}/{feature}")
        for target in package["targets"]:
            if target["kind"] == ["bin"]:
                found.add(f"binary {name}/{target['name']}")
    return found


def public_api(side: Side, home: Path) -> set[str]:
    # JSON output is unstable. Only rustdoc may see RUSTC_BOOTSTRAP, since build scripts watch that
    # variable, and every dependency would be built again.
    rustdoc = home / "rustdoc-json"
    rustdoc.write_text('#!/bin/sh\nRUSTC_BOOTSTRAP=1 exec rustdoc "$@"\n')
    rustdoc.chmod(0o755)
    flags = "-Zunstable-options --output-format=json --cap-lints=allow"
    arguments = ["doc", "--quiet", "--workspace", "--all-features", "--no-deps"]
    side.cargo(*arguments, RUSTDOC=str(rustdoc), RUSTDOCFLAGS=flags)

    crates = {}
    for name in [*OUR_CRATES, "pipemirror_derive"]:
        crates[name] = json.loads((side.output / "doc" / f"{name}.json").read_text())
    return api.facts(crates)


def check_nothing_has_gone(what: str, released: set[str], current: set[str]) -> None:
    gone = sorted(released - current)
    if gone:
        sys.exit(
            "\n  ".join([f"the release's {what} had these, which have gone or changed:", *gone])
        )
    print(f"all {len(released)} facts of the release's {what} still hold")


def main(commit: str) -> None:
    home = TARGET / "release-check" / commit[:7]
    release = Side(home / "source", home / "output")
    today = Side(ROOT, TARGET)
    unpack(commit, release.source)

    check_nothing_has_gone("packages", features(release), features(today))
    check_nothing_has_gone("API", public_api(release, home), public_api(today, home))

    build_peer(build(release), release, home / "peer_released")
    flags = build(today)
    build_peer(flags, release, home / "peer_today")
    check_examples_and_manual(flags, release, home)

    arguments = ["test", "--workspace", "--test", "release", "--", "--ignored"]
    print(today.cargo(*arguments, PIPEMIRROR_RELEASE=str(home)))


if __name__ == "__main__":
    main(sys.argv[1])
