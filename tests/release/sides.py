"""The two sides of the check, a release and today's code, and how to build with each."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()

# What a program written against a release may import.
OUR_CRATES = ["pipemirror_model", "pipemirror_protocol", "pipemirror_parent", "pipemirror_child"]
OTHER_CRATES = [
    "chrono",
    "fastrand",
    "futures_lite",
    "indexmap",
    "serde",
    "serde_json",
    "tempfile",
    "tokio",
    "uuid",
]


def run(command: list[Any], directory: Path, variables: dict[str, str] | None = None) -> str:
    """Returns the command's output. Its failure ends the check."""
    words = [str(word) for word in command]
    environment = {**os.environ, **(variables or {})}
    done = subprocess.run(words, cwd=directory, env=environment, stdout=subprocess.PIPE, text=True)
    if done.returncode != 0:
        sys.exit(f"{done.stdout}\nthe release check failed in: {' '.join(words[:4])}")
    return done.stdout


@dataclass(frozen=True)
class Side:
    """A release, or today's code."""

    # "released" or "today".
    name: str
    source: Path
    # Where its binaries and its documentation go.
    output: Path

    def cargo(self, *arguments: str, **variables: str) -> str:
        """Runs Cargo. All sides keep their intermediate files in one directory, and so share
        their dependencies. Before Rust 1.91 they do not, which only takes longer."""
        directories = {"CARGO_TARGET_DIR": str(self.output), "CARGO_BUILD_BUILD_DIR": str(TARGET)}
        return run(["cargo", *arguments], self.source, {**directories, **variables})

    @cached_property
    def packages(self) -> list[dict[str, Any]]:
        """Cargo's description of each package that is published."""
        metadata = json.loads(self.cargo("metadata", "--no-deps", "--format-version=1"))
        return [package for package in metadata["packages"] if package["publish"] != []]

    @cached_property
    def rust_flags(self) -> list[str]:
        """The flags with which rustc finds the libraries. This builds them, and the binaries."""
        # With examples among the targets, features are as in `cargo test`, and nothing is built
        # twice.
        targets = ["--workspace", "--bins", "--examples"]
        output = self.cargo("build", "-q", *targets, "--message-format=json-render-diagnostics")
        libraries = {}
        for message in map(json.loads, output.splitlines()):
            if message["reason"] != "compiler-artifact":
                continue
            name = message["target"]["name"]
            if message["target"]["kind"] == ["lib"] and name in OUR_CRATES + OTHER_CRATES:
                libraries[name] = next(it for it in message["filenames"] if it.endswith(".rlib"))
        flags = ["--edition=2024"]
        for name, library in libraries.items():
            flags += ["--extern", f"{name}={library}"]
        for directory in (TARGET, self.output):
            flags += ["-L", f"dependency={directory}/debug/deps"]
        return flags

    def compile(self, release: "Side", tool: str, *arguments: Any) -> str:
        """Runs rustc or rustdoc with this side's libraries. It runs as for the release's tests
        package, whose manifest the derive reads."""
        package = release.source / "tests"
        variables = {"CARGO_MANIFEST_DIR": str(package)}
        return run([tool, *arguments, *self.rust_flags], package, variables)


def unpack(commit: str, source: Path) -> None:
    """Puts the commit's files in `source`, unless they are there."""
    if source.exists():
        return
    partial = source.with_suffix(".partial")
    partial.mkdir(parents=True, exist_ok=True)
    archive = source.with_suffix(".tar")
    run(["git", "archive", "--output", archive, commit], ROOT)
    run(["tar", "--extract", "--file", archive], partial)

    # Cargo tells packages apart by their version and their path within the workspace. With the
    # same version, one side's crates would overwrite another's in the shared directory.
    manifest = partial / "Cargo.toml"
    manifest.write_text(manifest.read_text().replace('0.1.0"', f'0.1.0-release-{commit[:7]}"'))

    # Two helpers of the random model use hidden items, which are no part of the promise.
    world = (partial / "tests/src/world.rs").read_text()
    start = world.index("/// The model's exact content")
    end = world.index("\n}\n", world.index("pub fn assert_same")) + len("\n}\n")
    # The model becomes a crate of its own, in which it and its neighbour must find each other.
    modules = "pub mod daemon; mod world { pub use crate::*; }" if "crate::daemon" in world else ""
    (partial / "tests/src/public_world.rs").write_text(world[:start] + world[end:] + modules)
    partial.rename(source)
