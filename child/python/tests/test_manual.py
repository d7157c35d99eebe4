"""Runs each example in docs/python.md against the parent of tests/src/bin/stage.rs.

test_generated.py runs the one that needs the mixer.
"""

import os
import re
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
BIN = Path(os.environ.get("PIPEMIRROR_BIN", ROOT / "target/debug"))
STAGE = BIN / "stage"


def examples(*, of_mixer):
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    found = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    return [example for example in found if ("import mixer" in example) == of_mixer]


def promised_output(example):
    return re.findall(r"# prints (.*)", example)


class Manual(unittest.TestCase):
    def test_each_example_prints_what_its_comments_say(self):
        self.assertTrue(examples(of_mixer=False))
        for example in examples(of_mixer=False):
            with self.subTest(example):
                self.assertEqual(self.output_of(example), promised_output(example))

    def output_of(self, example):
        with tempfile.TemporaryDirectory() as directory:
            model = Path(directory, "model.json")
            model.write_text('{"name": "Shop", "n": 5}')
            env = {**os.environ, "XDG_RUNTIME_DIR": directory}
            # The stage ends when its input does.
            with subprocess.Popen([STAGE, "shop", model], stdin=subprocess.PIPE, env=env):
                command = [sys.executable, "-B", "-c", example]
                return subprocess.check_output(command, env=env, text=True, timeout=60).splitlines()
