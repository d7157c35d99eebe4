"""The modules of `pipemirror-child --generate python`, judged by mypy and by real parents."""

import ast
import contextlib
import importlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

from test_manual import BIN, ROOT, examples, promised_output
from test_mirror import PATIENCE

import pipemirror

SEEDS = 40
DOCUMENTS = {
    "shapes": ROOT / "tests/fixtures/interface/shapes.json",
    "hostile": ROOT / "tests/fixtures/interface/hostile.json",
    "mixer": ROOT / "examples/mixer/mixer.json",
    "corners": Path(__file__).parent / "typed/corners.json",
}


def generate(document):
    command = [BIN / "pipemirror-child", "--interface", document, "--generate", "python"]
    return subprocess.check_output(command, timeout=PATIENCE)


class Generated(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        directory = tempfile.TemporaryDirectory()
        cls.addClassCleanup(directory.cleanup)
        cls.directory = Path(directory.name)
        for name, document in DOCUMENTS.items():
            (cls.directory / f"{name}.py").write_bytes(generate(document))
        for program in [
            *Path(__file__).parent.glob("typed/*.py"),
            ROOT / "examples/mixer/client.py",
        ]:
            shutil.copy(program, cls.directory)
        [example] = examples(of_mixer=True)
        (cls.directory / "manual.py").write_text(example)
        sys.path.append(directory.name)
        cls.addClassCleanup(sys.path.remove, directory.name)

    def python(self, *arguments, env=None):
        command = [sys.executable, "-B", *arguments]
        ran = subprocess.run(
            command, cwd=self.directory, env=env, capture_output=True, text=True, timeout=300
        )
        self.assertEqual(ran.returncode, 0, ran.stdout[-5000:] + ran.stderr)
        return ran.stdout.splitlines()

    @contextlib.contextmanager
    def shapes_parent(self):
        pipe = str(self.directory / "pipe")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen([BIN / "shapes", pipe], **pipes) as parent:
            parent.stdout.readline()
            yield pipe

    def received_values(self):
        """Each seed's value as a model that commits made, a signal, a result and an item."""
        with self.shapes_parent() as pipe, pipemirror.Mirror(pipe, timeout=PATIENCE) as mirror:
            signals = mirror.signals("shuffled")
            values = list(mirror.open("samples", {"seed": 0, "count": SEEDS}))
            for seed in range(SEEDS):
                mirror.call("shuffle", SEEDS + seed, timeout=PATIENCE)
                result = mirror.call("sample", 2 * SEEDS + seed, timeout=PATIENCE)
                values += [mirror.value, signals.get(PATIENCE), result]
        self.assertEqual(len(values), 4 * SEEDS)
        return values

    def test_mypy_takes_real_values_and_right_programs_and_refuses_wrong_ones(self):
        lines = ["from math import inf, nan", "import shapes"]
        lines += [f"v{n}: shapes.Shapes = {it!r}" for n, it in enumerate(self.received_values())]
        (self.directory / "received.py").write_text("\n".join(lines), encoding="utf-8")
        self.python("-m", "mypy", "--strict", "--cache-dir", ROOT / "target/mypy-generated", ".")

    def test_typed_arguments_are_accepted(self):
        with self.shapes_parent() as pipe:
            self.python("right.py", pipe)

    def test_a_child_of_another_parent_is_told_what_would_break(self):
        mixer = importlib.import_module("mixer")
        with self.shapes_parent() as pipe:
            with self.assertRaisesRegex(pipemirror.InterfaceMismatch, "volumes"):
                mixer.Mirror(pipe, timeout=PATIENCE).connect()
            with self.assertRaises(pipemirror.InterfaceMismatch) as raised:
                mixer.Caller(pipe, timeout=PATIENCE).connect()
        self.assertIn("set-volume", str(raised.exception))
        self.assertNotIn("volumes", str(raised.exception))

    def test_a_typed_mirror_is_of_the_whole_model(self):
        with self.assertRaisesRegex(ValueError, "whole model"):
            importlib.import_module("mixer").Mirror(only="/volumes")

    def test_the_mixers_clients_run(self):
        env = {**os.environ, "XDG_RUNTIME_DIR": str(self.directory), "MIXER_PIPE": "mixer"}
        with subprocess.Popen([BIN / "examples/mixer", "daemon"], env=env) as daemon:
            try:
                printed = self.python("client.py", "music", "95", env=env)
                self.assertEqual(printed[:2], ["music: 50 -> 95", "music is too loud"])
                self.assertRegex(printed[2], r"^music is at \d")
                [example] = examples(of_mixer=True)
                self.assertEqual(self.python("manual.py", env=env), promised_output(example))
            finally:
                daemon.kill()

    def test_each_module_is_python_3_9_and_always_the_same(self):
        for name, document in DOCUMENTS.items():
            source = (self.directory / f"{name}.py").read_bytes()
            self.assertEqual(generate(document), source)
            ast.parse(source, feature_version=(3, 9))
            carried = json.loads(importlib.import_module(name).INTERFACE)
            self.assertEqual(carried["name"], json.loads(document.read_bytes())["name"])

    def test_hostile_names_and_comments_stay_text(self):
        document = json.loads(DOCUMENTS["hostile"].read_bytes())
        hostile = importlib.import_module("hostile")
        fields = document["$defs"]["Fields"]["properties"]
        self.assertEqual(set(hostile.Fields.__annotations__), set(fields))

        tree = ast.parse((self.directory / "hostile.py").read_bytes())
        texts = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
        self.assertLessEqual(
            {*document["methods"], *document["feeds"], *document["signals"]}, texts
        )
        first_line = document["$defs"]["Fields"]["description"].splitlines()[0]
        self.assertTrue(any(str(text).startswith(first_line) for text in texts))
        called = {ast.unparse(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
        self.assertEqual(called, {"TypedDict"})
