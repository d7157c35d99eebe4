"""`Mirror.set` and `shown`, beyond the common scenarios."""

import asyncio
import os
import random
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

from test_calls import NewestParent
from test_manual import STAGE
from test_mirror import PATIENCE, SET_N

import pipemirror
from pipemirror import Insert, Mirror, Move, Remove, Set, Splice
from pipemirror._replica import Replica, Standing


class Drag(unittest.TestCase):
    def test_sixty_steps_against_a_slow_handler_never_jump_back(self):
        directory = tempfile.TemporaryDirectory()
        self.addCleanup(directory.cleanup)
        pipe, model = os.path.join(directory.name, "pipe"), Path(directory.name, "model.json")
        model.write_text('{"n": 0}')
        stage = subprocess.Popen([STAGE, pipe, model], stdin=subprocess.PIPE)
        with stage, Mirror(pipe, timeout=PATIENCE) as mirror:
            committed = []
            mirror.watch("/n", lambda old, new: committed.append(new))
            for step in range(1, 61):
                written = mirror.set("/n", step, method="turn", timeout=PATIENCE)
                # This is the pace of a hand, and not a wait.
                time.sleep(0.004)
                self.assertEqual(mirror.shown("/n"), step)
            written.result(PATIENCE)
            self.assertEqual((mirror.shown("/n"), mirror.get("/n")), (60, 60))
        self.assertEqual(committed, sorted(committed))
        self.assertLess(len(committed), 60)


class Writes(NewestParent):
    def answer(self, request, outcome="unchanged"):
        self.say(f'<verdict id="{request}" at="0" outcome="{outcome}"/>')

    def test_a_refused_write_shows_the_parents_value_again(self):
        mirror = self.connect()
        with self.assertLogs("pipemirror"):
            written = mirror.set("/n", 2)
            self.hear()
            self.assertEqual((mirror.shown("/n"), mirror.get("/n")), (2, 1))
            self.answer(0, "vetoed")
            self.assertEqual(written.exception(PATIENCE).outcome, "vetoed")
        self.assertEqual(mirror.shown("/n"), 1)

    def test_a_method_can_take_other_arguments_than_the_value(self):
        mirror = self.connect()
        written = mirror.set("/n", 2, method="turn", args=["n", 2])
        self.assertIn('method="turn"><list><text>n</text><int>2</int></list>', self.hear())
        self.say('<reply id="0" at="0"><int>1</int></reply>')
        self.assertIsNone(written.result(PATIENCE))

    def test_a_write_around_a_path_is_not_overtaken(self):
        mirror = self.connect()
        mirror.set("/n", 2)
        self.hear()
        mirror.set("/n", 3)
        mirror.set("", {"n": 4})
        last = mirror.set("/n", 5)
        for request, expected in enumerate([">3<", ">4<", ">5<"]):
            self.expect_no_other_reply()
            self.answer(request)
            self.assertIn(expected, self.hear())
        self.answer(3)
        last.result(PATIENCE)

    def test_closing_waits_for_the_last_write(self):
        for close in [Mirror.close, lambda *given: asyncio.run(Mirror.close_async(*given))]:
            mirror = self.connect()
            mirror.set("/n", 9)
            self.hear()
            last = mirror.set("/n", 2)
            closing = self.background.submit(close, mirror, PATIENCE)
            self.expect_no_other_reply()
            self.answer(0)
            self.assertIn(SET_N, self.hear())
            self.answer(1)
            self.assertEqual(self.hear(), "<goodbye/>")
            closing.result(PATIENCE)
            last.result(PATIENCE)

    def test_a_cancelled_task_leaves_the_write_alone(self):
        async def give_up():
            await asyncio.wait_for(asyncio.wrap_future(written), 0.01)

        written = self.connect().set("/n", 2, timeout=None)
        self.assertRaises(asyncio.TimeoutError, asyncio.run, give_up())
        self.hear()
        self.answer(0)
        self.assertIsNone(written.result(PATIENCE))

    def test_a_write_for_a_new_item_does_not_replace_one_for_the_old(self):
        mirror = self.connect()
        mirror.set("/items/0", 8)
        self.hear()
        for_old = mirror.set("/items/0", 9)
        self.commit(1, '<splice path="/items" at="0" delete="0"><list><int>6</int></list></splice>')
        self.assertEqual(mirror.shown("/items/0"), 6)
        for_new = mirror.set("/items/0", 5)
        with self.assertLogs("pipemirror"):
            self.answer(0)
            self.assertIsInstance(for_old.exception(PATIENCE), pipemirror.Conflict)
        self.assertIn('base="1"><set path="/items/0"><int>5</int>', self.hear())
        self.answer(1)
        for_new.result(PATIENCE)

    def test_mistakes_are_raised_at_once(self):
        mirror = self.connect()
        self.assertRaises(TypeError, mirror.set, "/n", object())
        self.assertRaises(TypeError, mirror.set, "/n", 2, method=5)
        self.assertRaises(ValueError, mirror.set, "/n", 2, args=2)
        self.expect_no_other_reply()


class Aims(unittest.TestCase):
    def test_an_aim_is_lost_exactly_when_another_item_takes_its_place(self):
        dice = random.Random(1)
        for _ in range(2000):
            replica = Replica()
            replica.load({"rows": [{"id": n} for n in range(5)], "n": 0}, Standing())
            index, at, other = (dice.randrange(5) for _ in range(3))
            aim = replica.aim(("rows", str(index), "id"))
            fresh = [{"id": -1}] * dice.randrange(3)
            operation = dice.choice(
                [
                    Splice("/rows", at, dice.randrange(6 - at), fresh),
                    Move("/rows", at, other),
                    Set(f"/rows/{at}", {"id": -1}),
                    Insert(f"/rows/{at}/name", ""),
                    Set("/rows", fresh),
                    Remove("/rows"),
                    Set("/n", 1),
                ]
            )
            replica.commit((operation,), Standing())
            self.assertEqual(aim.is_lost, replica.get(aim.path) != index, (index, operation))

    def test_a_snapshot_loses_only_an_aim_through_a_list(self):
        replica, model = Replica(), {"list": [1], "map": {"0": 1}}
        replica.load(model, Standing())
        aims = [replica.aim((key, "0")) for key in model]
        replica.load(model, Standing())
        self.assertEqual([aim.is_lost for aim in aims], [True, False])
