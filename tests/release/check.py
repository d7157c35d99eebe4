"""Builds each released commit beside today's code, and checks that today's keeps its promises.

`.ci/release` runs this. The API and the features are compared here, and `clients.py` runs the
programs in other languages. The rest is in tests/tests/release/, which finds what this has built
through PIPEMIRROR_RELEASE.
"""

import json
import sys
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import api
import clients
from sides import OUR_CRATES, ROOT, TARGET, Side, unpack

HOME = TARGET / "release-check"


@dataclass
class Release:
    commit: str
    formats: str
    # Whether it has calls and signals, and the scenarios that every language's child passes.
    has_calls: bool


RELEASES = [
    Release("c920bac7c506caf3a12377ff00eafb9fa749e0ec", "binary xml", has_calls=False),
    Release("1b3abb8ce15e2eab93d310169e9fc60ec517bfe1", "binary xml json", has_calls=True),
]


def build_peer(side: Side, release: Side, home: Path) -> None:
    """Builds peer.rs, with the release's random model, against one side's libraries."""
    world = home / f"libworld_{side.name}.rlib"
    library = ["src/public_world.rs", "--crate-type=lib", "--crate-name=world"]
    side.compile(release, "rustc", *library, "-o", world)
    program = [ROOT / "tests/release/peer.rs", "--extern", f"world={world}"]
    side.compile(release, "rustc", *program, "-o", home / f"peer_{side.name}")


def check_examples_and_manual(today: Side, release: Side, home: Path) -> None:
    directory = release.source / "examples"
    examples = sorted([*directory.glob("*.rs"), *directory.glob("*/main.rs")])
    for example in examples:
        today.compile(release, "rustc", example, "--emit=metadata", "--out-dir", home)
    print(f"the release's {len(examples)} examples compile")

    report = today.compile(release, "rustdoc", "--test", "src/manual.rs")
    passed = sum(line.endswith("... ok") for line in report.splitlines())
    if not examples or not passed:
        sys.exit("found no examples in the release")
    print(f"the {passed} examples in the release's manual pass")


def features(side: Side) -> set[str]:
    """Each published package, its features, what is on by default, and its binaries."""
    found = set()
    for package in side.packages:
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


def library_crates(side: Side) -> set[str]:
    """What a program with a parent and a mirror builds on this system, without any feature."""
    packages = ["--package=pipemirror-parent", "--package=pipemirror-child"]
    options = ["--no-default-features", "--edges=normal,build", "--prefix=none"]
    tree = side.cargo("tree", "--quiet", *packages, *options)
    return {line.split()[0] for line in tree.splitlines() if line}


def check_no_new_dependency(released: Side, today: Side) -> None:
    crates = library_crates(today)
    new = sorted(crates - library_crates(released))
    if new:
        sys.exit(f"the libraries have new dependencies, which need a feature: {', '.join(new)}")
    print(f"the libraries build {len(crates)} crates, all of which the release built")


@cache
def public_api(side: Side) -> set[str]:
    # JSON output is unstable. Only rustdoc may see RUSTC_BOOTSTRAP, since build scripts watch that
    # variable, and every dependency would be built again.
    rustdoc = HOME / "rustdoc-json"
    rustdoc.write_text('#!/bin/sh\nRUSTC_BOOTSTRAP=1 exec rustdoc "$@"\n')
    rustdoc.chmod(0o755)
    flags = "-Zunstable-options --output-format=json --cap-lints=allow"
    arguments = ["doc", "--quiet", "--workspace", "--lib", "--all-features", "--no-deps"]
    side.cargo(*arguments, RUSTDOC=str(rustdoc), RUSTDOCFLAGS=flags)

    # An item may have moved to a crate that the release did not have, so all are read.
    crates = {}
    for package in side.packages:
        for target in package["targets"]:
            if target["kind"] in (["lib"], ["proc-macro"]):
                name = target["name"]
                crates[name] = json.loads((side.output / "doc" / f"{name}.json").read_text())
    return api.facts(crates, [*OUR_CRATES, "pipemirror_derive"])


def check_nothing_has_gone(what: str, released: set[str], current: set[str]) -> None:
    gone = sorted(released - current)
    if gone:
        sys.exit(
            "\n  ".join([f"the release's {what} had these, which have gone or changed:", *gone])
        )
    print(f"all {len(released)} facts of the release's {what} still hold")


def check(release: Release, today: Side) -> None:
    home = HOME / release.commit[:7]
    released = Side("released", home / "source", home / "output")
    unpack(release.commit, released.source)

    check_nothing_has_gone("packages", features(released), features(today))
    if release is RELEASES[-1]:
        check_no_new_dependency(released, today)
    check_nothing_has_gone("API", public_api(released), public_api(today))

    for side in (released, today):
        build_peer(side, released, home)
        if release.has_calls:
            program = ROOT / "tests/release/calling.rs"
            side.compile(released, "rustc", program, "-o", home / f"calling_{side.name}")
    check_examples_and_manual(today, released, home)

    arguments = ["test", "--workspace", "--test", "release", "--", "--ignored"]
    if not release.has_calls:
        arguments += ["--skip", "calls::"]
    variables = {"PIPEMIRROR_RELEASE": str(home), "PIPEMIRROR_RELEASE_FORMATS": release.formats}
    print(today.cargo(*arguments, **variables), flush=True)
    if release.has_calls:
        clients.check(released, today, home)


def main(wanted: list[str]) -> None:
    releases = [it for it in RELEASES if not wanted or it.commit.startswith(tuple(wanted))]
    if len(releases) < len(wanted):
        sys.exit(f"the releases are {' and '.join(it.commit[:7] for it in RELEASES)}")
    today = Side("today", ROOT, TARGET)
    for release in releases:
        print(f"== Release {release.commit[:7]}", flush=True)
        start = time.monotonic()
        check(release, today)
        print(f"release {release.commit[:7]} holds ({time.monotonic() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
