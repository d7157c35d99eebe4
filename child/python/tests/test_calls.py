"""What only the Python child has: asyncio, receivers, and its own kinds of mistake."""

import asyncio
import enum
import gc
import os
import queue
import weakref
from unittest import mock

from test_mirror import MODEL, PATIENCE, SET_N, ScriptedParent

import pipemirror
from pipemirror import SIGNALS_MISSED, Mirror, Operation, Set, State, Verdict
from pipemirror._pipe import resolve


class NewestParent(ScriptedParent):
    def welcome(self):
        self.accept()
        self.say('<welcome version="3" format="xml" epoch="9" signals="0"/>')
        self.say(f'<snapshot seq="0">{MODEL}</snapshot>')

    def connect(self, **options):
        mirror = Mirror(self.path, timeout=PATIENCE, **options)
        self.addCleanup(mirror.close)
        connecting = self.background.submit(mirror.connect)
        self.welcome()
        self.assertEqual(self.hear(), '<ack seq="0"/>')
        return connecting.result(PATIENCE)

    def ring(self, number):
        self.say(f'<signal n="{number}" at="0" name="ring"><int>{number}</int></signal>')


class Asyncio(NewestParent):
    def test_a_task_can_do_all_that_a_thread_can(self):
        async def child():
            seen = asyncio.Queue()
            mirror = Mirror(self.path, timeout=None)
            rings = mirror.signals("ring")
            async with mirror:
                mirror.watch("/n", lambda old, new: seen.put(new))
                verdict = await mirror.propose_retrying_async(
                    lambda model: [Set("/n", model["n"] + 1)], None
                )
                await mirror.wait_for_async(lambda model: model["n"] == 2, PATIENCE)
                watched = await asyncio.wait_for(seen.get(), PATIENCE)
                result = await mirror.call_async("sell", 1, timeout=None)
                return verdict, watched, result, [ring async for ring in rings]

        running = self.background.submit(asyncio.run, child())
        self.welcome()
        # The task and the mirror's thread both write, in either order.
        heard = {self.hear(), self.hear()}
        self.assertEqual(heard, {'<ack seq="0"/>', f'<propose id="0" base="0">{SET_N}</propose>'})
        self.say('<verdict id="0" at="1" outcome="committed"/>')
        self.say(f'<commit seq="1">{SET_N}</commit>')
        heard = {self.hear(), self.hear()}
        self.assertEqual(
            heard, {'<ack seq="1"/>', '<call id="1" method="sell"><int>1</int></call>'}
        )
        self.ring(1)
        self.say('<reply id="1" at="1"><int>5</int></reply>', '<goodbye seq="1"/>')
        self.assertEqual(running.result(PATIENCE), (Verdict(1, True), 2, 5, [1]))

    def test_a_cancelled_task_cancels_its_call(self):
        mirror = self.connect()
        with self.assertRaises(asyncio.TimeoutError):
            asyncio.run(asyncio.wait_for(mirror.call_async("sell", timeout=None), 0.05))
        self.assertRegex(self.hear(), '^<call id="0"')
        self.assertEqual(self.hear(), '<cancel id="0"/>')

    def test_an_async_callback_runs_without_a_loop_too(self):
        seen = queue.Queue()

        async def callback(old, new):
            await asyncio.sleep(0)
            seen.put(new)

        self.connect().watch("/n", callback)
        self.commit(1, SET_N)
        self.assertEqual(seen.get_nowait(), 2)

    def test_a_callback_that_waits_is_not_collected(self):
        async def child():
            waits, ended = asyncio.Queue(), asyncio.Event()

            async def callback(old, new):
                # Only this task holds the future, as with a stream that it reads.
                future = asyncio.get_running_loop().create_future()
                waits.put_nowait(weakref.ref(future))
                await future
                ended.set()

            mirror.watch("/n", callback)
            self.say(f'<commit seq="1">{SET_N}</commit>')
            future = await waits.get()
            await mirror.wait_for_seq_async(1, PATIENCE)
            gc.collect()
            future().set_result(None)
            await ended.wait()

        mirror = self.connect()
        asyncio.run(asyncio.wait_for(child(), PATIENCE))

    def test_a_receiver_does_not_overtake_an_earlier_reply(self):
        async def call():
            heard.append(await mirror.call_async("sell", timeout=None))

        async def child():
            calling = asyncio.create_task(call())
            await asyncio.sleep(0)
            self.assertIn("<call", self.hear())
            self.say('<reply id="0" at="0"><text>reply</text></reply>')
            self.ring(1)
            # Both have been read before the loop runs again.
            self.expect_no_other_reply()
            heard.append(await rings.get_async())
            await calling

        mirror, heard = self.connect(), []
        rings = mirror.signals("ring")
        asyncio.run(child())
        self.assertEqual(heard, ["reply", 1])

    def test_a_blocking_retry_does_not_wait_for_a_task_of_its_own_thread(self):
        async def child():
            earlier = asyncio.create_task(mirror.propose_retrying_async(lambda _: [], None))
            await asyncio.sleep(0)
            return mirror.propose_retrying(lambda _: [], PATIENCE), await earlier

        mirror = self.connect()
        running = self.background.submit(asyncio.run, child())
        for number in range(2):
            self.assertIn(f'<propose id="{number}"', self.hear())
            self.say(f'<verdict id="{number}" at="0" outcome="unchanged"/>')
        self.assertEqual(running.result(PATIENCE), (Verdict(0, False),) * 2)

    def test_an_event_wakes_only_those_who_wait_for_it(self):
        async def child():
            waits = [mirror.call_async("sell", timeout=None) for _ in range(3)]
            waits += [mirror.wait_for_seq_async(9), mirror.wait_closed_async(), rings.get_async()]
            tasks = [asyncio.create_task(wait) for wait in waits]
            await asyncio.sleep(0)
            # Each waiter calls this when it wakes.
            with mock.patch("pipemirror._waiting.Deadline.allow_for_delay") as woken:
                self.say(f'<commit seq="1">{SET_N}</commit>', '<reply id="1" at="1"/>')
                await tasks[1]
                self.assertEqual(woken.call_count, 1)
                self.say('<skip seq="1000000000000"/>')
                await tasks[3]
                self.assertEqual(woken.call_count, 2)

        mirror = self.connect()
        rings = mirror.signals("ring")
        asyncio.run(asyncio.wait_for(child(), PATIENCE))


class WithoutWaiting(NewestParent):
    def test_a_plain_callback_calls_and_proposes(self):
        mirror, futures = self.connect(), []

        def callback(_):
            futures.append(mirror.call_nowait("sell", timeout=None))
            futures.append(mirror.propose_nowait(Set("/n", 2), timeout=None))

        mirror.on_signal("ring", callback)
        self.ring(1)
        self.assertEqual([self.hear()[:5], self.hear()[:8]], ["<call", "<propose"])
        self.expect_no_other_reply()
        with self.assertLogs("pipemirror") as logs:
            self.say('<verdict id="1" at="0" outcome="read-only"/>')
            self.assertRaises(pipemirror.Refused, futures[1].result, PATIENCE)
            self.say('<reply id="0" at="0"><int>5</int></reply>')
            self.assertEqual(futures[0].result(PATIENCE), 5)
        self.assertIn("read-only", logs.output[0])

    def test_a_mistake_raises_and_cancelling_tells_the_parent(self):
        mirror = self.connect()
        self.assertRaises(TypeError, mirror.call_nowait, "sell", object())
        future = mirror.call_nowait("sell", timeout=None)
        self.assertIn("<call", self.hear())
        future.cancel()
        self.assertIn("<cancel", self.hear())


class Receivers(NewestParent):
    def test_an_unread_receiver_says_where_it_overflowed(self):
        rings = self.connect().signals("ring")
        with mock.patch("pipemirror._signals.CAPACITY", 2):
            for number in range(1, 6):
                self.ring(number)
            self.expect_no_other_reply()
        self.assertEqual([rings.get(0) for _ in range(3)], [1, 2, SIGNALS_MISSED])
        self.assertRaises(TimeoutError, rings.get, 0)

    def test_a_gap_in_the_numbers_is_reported(self):
        rings = self.connect().signals("ring")
        self.ring(3)
        self.assertEqual([rings.get(PATIENCE), rings.get(PATIENCE)], [SIGNALS_MISSED, 3])


class Mistakes(NewestParent):
    def test_they_raise_at_once_and_send_nothing(self):
        mirror = self.connect(max_request_bytes=1000)
        cycle = []
        cycle.append(cycle)
        for mistake in [
            lambda: mirror.call(7),
            lambda: mirror.call("\ud800"),
            lambda: mirror.call("sell", cycle),
            lambda: mirror.propose(Set("/n", "x" * 1000)),
            lambda: mirror.call("sell", timeout=float("nan")),
            lambda: mirror.propose(Set("/n", 1), timeout="1"),
            lambda: mirror.propose(Set("/n", 1), base=0),
            lambda: mirror.propose(Operation("/n")),
            lambda: mirror.watch("/n", None),
            lambda: mirror.signals(None),
            lambda: mirror.wait_for(asyncio.sleep, 0),
            lambda: Mirror("a\0b"),
            lambda: Mirror(only="/\ud800"),
            lambda: Mirror(trust=["no such user"]),
        ]:
            with self.subTest(line=mistake.__code__.co_firstlineno):
                self.assertRaises((TypeError, ValueError), mistake)
        self.expect_no_other_reply()

    def test_subclasses_are_sent_as_what_they_extend(self):
        class Key(str, enum.Enum):
            N = "n"

        class Assign(Set):
            pass

        operation = Assign(pipemirror.pointer(Key.N), {Key.N: None})
        self.assertRaises(pipemirror.OutcomeUnknown, self.connect().propose, operation, timeout=0)
        self.assertIn('<set path="/n"><map><null key="n"/></map></set>', self.hear())


class Links(NewestParent):
    def test_a_mirror_that_has_ended_is_not_handed_out(self):
        lost = self.connect()
        self.hang_up()
        self.assertRaises(pipemirror.Vanished, lost.wait_closed, PATIENCE)
        self.assertRaises(pipemirror.Vanished, lost.connect)
        closed = self.connect()
        closed.close()
        self.assertRaises(pipemirror.Closed, closed.connect)

    def test_a_timeout_holds_while_the_parent_does_not_read(self):
        mirror = self.connect()
        text = "x" * 4_000_000
        self.assertRaises(pipemirror.OutcomeUnknown, mirror.call, "sell", text, timeout=0)
        self.assertIn(text, self.hear())
        self.assertEqual(self.hear(), '<cancel id="0"/>')

    def test_on_macos_without_tmpdir_a_name_is_looked_for_in_the_users_own_folder(self):
        folder = os.path.dirname(self.path)
        path = os.path.join(folder, f"pipemirror-{os.geteuid()}", "shop")
        macos = mock.patch("sys.platform", "darwin")
        with macos, mock.patch("os.confstr", return_value=folder), mock.patch("os.environ", {}):
            self.assertEqual(resolve("shop"), f"/tmp/pipemirror-{os.geteuid()}/shop")
            os.renames(self.path, path)
            self.assertEqual(resolve("shop"), path)

    def test_another_users_parent_is_followed_if_it_is_trusted(self):
        user = os.geteuid()
        with mock.patch("os.geteuid", return_value=user + 1):
            self.assertEqual(self.connect(trust=[user]).state, State.LIVE)
            connect = Mirror(self.path, trust=[user + 2]).connect
            self.assertRaisesRegex(pipemirror.ConnectError, "another user's", connect)
