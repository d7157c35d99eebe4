"""The mirror against a scripted parent, for what a real one never does, or not on cue."""

import os
import socket
import sys
import tempfile
import threading
import unittest
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pipemirror
from pipemirror import MISSING, Mirror, Move, Set, Splice, State, Verdict

PATIENCE = 60
MODEL = '<map><int key="n">1</int><list key="items"><int>7</int></list></map>'
SET_N = '<set path="/n"><int>2</int></set>'


class ScriptedParent(unittest.TestCase):
    def setUp(self):
        directory = tempfile.TemporaryDirectory()
        self.addCleanup(directory.cleanup)
        self.path = os.path.join(directory.name, "pipe")
        self.listener = socket.socket(socket.AF_UNIX)
        self.addCleanup(self.listener.close)
        self.listener.settimeout(PATIENCE)
        self.listener.bind(self.path)
        self.listener.listen()
        self.background = ThreadPoolExecutor()
        self.addCleanup(self.background.shutdown)

    def accept(self):
        self.link, _ = self.listener.accept()
        self.link.settimeout(PATIENCE)
        self.lines = self.link.makefile(encoding="utf-8")
        self.addCleanup(self.link.close)
        self.addCleanup(self.lines.close)
        return self.hear()

    def say(self, *messages):
        self.link.sendall("".join(message + "\n" for message in messages).encode())

    def hear(self):
        return self.lines.readline().rstrip("\n")

    def hang_up(self):
        self.link.shutdown(socket.SHUT_RDWR)

    def expect_no_other_reply(self):
        self.say("<ping/>")
        self.assertEqual(self.hear(), "<pong/>")

    def connect(self, **options):
        mirror = Mirror(self.path, timeout=PATIENCE, **options)
        self.addCleanup(mirror.close)
        connecting = self.background.submit(mirror.connect)
        self.accept()
        self.say('<welcome format="xml" epoch="9"/>', f'<snapshot seq="0">{MODEL}</snapshot>')
        self.assertEqual(self.hear(), '<ack seq="0"/>')
        return connecting.result(PATIENCE)

    def commit(self, seq, operations):
        self.say(f'<commit seq="{seq}">{operations}</commit>')
        self.assertEqual(self.hear(), f'<ack seq="{seq}"/>')


class Commits(ScriptedParent):
    def test_a_commit_leaves_earlier_readings_alone(self):
        mirror = self.connect()
        before = mirror.value
        self.commit(1, SET_N + '<splice path="/items" at="0" delete="1"><list/></splice>')
        self.assertEqual((before, mirror.value), ({"n": 1, "items": [7]}, {"n": 2, "items": []}))

    def test_a_commit_that_does_not_fit_leaves_no_trace_and_resyncs(self):
        mirror = self.connect()
        for seq, misfit in [
            (2, ""),
            (1, '<set path="/gone"><null/></set>'),
            (1, '<set path="/items/00"><null/></set>'),
            (1, '<insert path="/n"><null/></insert>'),
            (1, '<insert path="/new" at="3"><null/></insert>'),
            (1, '<remove path="/items/0"/>'),
            (1, '<splice path="/items" at="1" delete="1"><list/></splice>'),
            (1, '<splice path="/items" at="0" delete="0"><text>a</text></splice>'),
            (1, '<move path="/items" from="0" to="1"/>'),
            (1, '<exclude path="/items"><int>8</int></exclude>'),
            (1, '<shuffle path="/items"><null/></shuffle>'),
        ]:
            with self.subTest(misfit), self.assertLogs("pipemirror"):
                self.say(f'<commit seq="{seq}">{SET_N}{misfit}</commit>')
                self.assertRegex(self.hear(), "^<resync>commit . did not apply")
                self.say(f'<commit seq="1">{SET_N}</commit>', '<goodbye seq="1"/>')
                self.expect_no_other_reply()
                self.assertEqual(mirror.value, {"n": 1, "items": [7]})
                self.assertEqual(mirror.state, State.RECONNECTING)
                self.say(f'<snapshot seq="0">{MODEL}</snapshot>')
                self.assertEqual((self.hear(), mirror.state), ('<ack seq="0"/>', State.LIVE))

    def test_the_ack_waits_for_callbacks(self):
        mirror = self.connect()
        entered, release = threading.Event(), threading.Event()
        self.addCleanup(release.set)
        mirror.on_change(lambda _: (entered.set(), release.wait()))
        self.say(f'<commit seq="1">{SET_N}</commit>')
        self.assertTrue(entered.wait(PATIENCE))
        self.link.setblocking(False)
        self.assertRaises(BlockingIOError, self.link.recv, 1)
        self.assertRaises(TimeoutError, mirror.wait_for_seq, 1, timeout=0)
        self.link.settimeout(PATIENCE)
        release.set()
        self.assertEqual(self.hear(), '<ack seq="1"/>')

    def test_a_watcher_sees_exact_differences_until_it_is_cancelled(self):
        mirror, seen = self.connect(), []
        with mirror.watch("/n", lambda *values: seen.append(values)):
            self.commit(1, f'<set path="">{MODEL}</set>')
            self.commit(2, '<set path="/n"><bool>true</bool></set>')
            self.commit(3, '<remove path="/n"/>')
        self.commit(4, f'<set path="">{MODEL}</set>')
        self.assertEqual(seen, [(1, True), (True, MISSING)])

    def test_a_callback_that_would_deadlock_fails_alone(self):
        mirror, seen = self.connect(), []
        mirror.on_change(lambda _: mirror.propose(Set("/n", 3)))
        mirror.on_change(lambda change: seen.append(change.operations))
        with self.assertLogs("pipemirror") as logs:
            self.commit(1, SET_N)
        self.assertIn("cannot wait for its own mirror", logs.output[0])
        self.assertEqual(seen, [(Set("/n", 2),)])

    def test_a_status_holds_from_its_commit(self):
        mirror = self.connect()
        self.say('<status at="1" changed="true"><fault path="/n">even</fault></status>', "<news/>")
        self.expect_no_other_reply()
        self.assertIsNone(mirror.read().status)
        self.commit(1, SET_N)
        self.assertEqual(mirror.read().status, pipemirror.Status(True, (("/n", "even"),)))


class Links(ScriptedParent):
    def test_a_resumed_mirror_is_not_live_until_it_has_caught_up(self):
        mirror = self.connect(reconnect=True)
        self.hang_up()
        self.assertIn('epoch="9" resume="0"', self.accept())
        self.say('<welcome format="xml" epoch="9" resumed="2"/>')
        self.commit(1, SET_N)
        self.assertEqual(mirror.state, State.RECONNECTING)
        self.commit(2, SET_N)
        self.assertEqual(mirror.state, State.LIVE)

    def test_it_does_not_resume_from_a_model_that_a_commit_did_not_fit(self):
        self.connect(reconnect=True)
        with self.assertLogs("pipemirror"):
            self.say('<commit seq="5"/>')
            self.hear()
        self.hang_up()
        self.assertNotIn("resume", self.accept())

    def test_a_malformed_message_loses_the_mirror(self):
        mirror = self.connect()
        self.say("<commit")
        self.assertRegex(self.hear(), "^<error>a bad message")
        self.assertRaises(pipemirror.ProtocolError, mirror.wait_closed, PATIENCE)

    def test_a_silent_parent_is_pinged_and_given_up(self):
        mirror = self.connect(heartbeat=0.2)
        self.assertEqual(self.hear(), "<ping/>")
        self.assertRaisesRegex(pipemirror.Vanished, "heartbeat", mirror.wait_closed, PATIENCE)

    def test_a_callback_may_close_the_mirror(self):
        mirror = self.connect()
        mirror.on_change(lambda _: mirror.close())
        self.say(f'<commit seq="1">{SET_N}</commit>')
        self.assertEqual(self.hear(), "<goodbye/>")
        mirror.wait_closed(PATIENCE)

    def test_an_exit_in_a_callback_reaches_whoever_waits(self):
        mirror = self.connect()
        mirror.on_change(lambda _: sys.exit(4))
        self.say(f'<commit seq="1">{SET_N}</commit>')
        self.assertRaises(SystemExit, mirror.wait_closed, PATIENCE)
        self.assertEqual(mirror.state, State.LOST)

    def test_another_users_parent_is_refused(self):
        with mock.patch("os.geteuid", return_value=os.geteuid() + 1):
            connect = Mirror(self.path).connect
            self.assertRaisesRegex(pipemirror.ConnectError, "another user's", connect)

    def test_no_parent(self):
        connect = Mirror(self.path + "-vacant", timeout=0).connect
        self.assertRaisesRegex(pipemirror.ConnectError, "no parent is listening", connect)


class Proposals(ScriptedParent):
    def propose(self, mirror):
        verdict = self.background.submit(mirror.propose, Set("/n", 2), timeout=PATIENCE)
        self.assertEqual(self.hear(), f'<propose id="0" base="0">{SET_N}</propose>')
        return verdict

    def test_a_verdict_is_held_until_its_commit_shows(self):
        verdict = self.propose(self.connect())
        self.say('<verdict id="0" at="1" outcome="committed"/>')
        self.expect_no_other_reply()
        self.assertFalse(verdict.done())
        self.commit(1, SET_N)
        self.assertEqual(verdict.result(PATIENCE), Verdict(1, changed=True))

    def test_a_dropped_link_leaves_the_outcome_unknown(self):
        verdict = self.propose(self.connect())
        self.hang_up()
        self.assertIsInstance(verdict.exception(PATIENCE / 2), pipemirror.OutcomeUnknown)

    def test_what_is_malformed_is_not_sent(self):
        mirror = self.connect()
        for operation in [
            Set("n", 1),
            Set("/~", 1),
            Set("/n", 2**128),
            Set("/n", "\ud800"),
            Set("/n", {1.5: 2}),
            Set("/n", object()),
            Splice("/items", -1, 0, []),
            Move("/items", 0, 1.0),
            [Set("/n", 1)],
        ]:
            with self.subTest(operation):
                self.assertRaises((TypeError, ValueError), mirror.propose, operation)
        self.expect_no_other_reply()
