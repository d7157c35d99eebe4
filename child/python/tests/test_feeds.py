"""What only Python's feeds have: two kinds of iterator, and cancelling by the collector."""

import asyncio
import contextlib
import gc
import os
import queue
import warnings

from test_calls import NewestParent
from test_mirror import PATIENCE

import pipemirror
from pipemirror import Mirror


class Feeds(NewestParent):
    def open(self, **options):
        self.mirror = self.connect()
        feed = self.mirror.open("tail", **options)
        self.assertRegex(self.hear(), '^<open id="0" feed="tail"')
        return feed

    def send_items(self, *numbers):
        self.say(*(f'<item id="0" at="0"><int>{number}</int></item>' for number in numbers))
        self.expect_no_other_reply()

    def test_a_task_iterates_and_gets_the_error_after_the_items(self):
        async def read():
            async with feed:
                async for item in feed:
                    items.append(item)

        feed, items = self.open(), []
        reading = self.background.submit(asyncio.run, read())
        self.say('<item id="0" at="0"><null/></item>')
        self.assertEqual(self.hear(), '<more id="0" items="1"/>')
        self.say('<item id="0" at="0"><int>2</int></item>')
        self.say('<reply id="0" at="0" error="failed">it broke</reply>')
        with self.assertRaisesRegex(pipemirror.CallFailed, "it broke"):
            reading.result(PATIENCE)
        self.assertEqual(items, [None, 2])

    def test_leaving_a_loop_cancels(self):
        def first():
            for item in mirror.open("tail"):
                return item
            return None

        mirror = self.connect()
        reading = self.background.submit(first)
        self.hear()
        self.say('<item id="0" at="0"><int>5</int></item>')
        self.assertEqual(reading.result(PATIENCE), 5)
        self.assertEqual(self.hear(), '<more id="0" items="1"/>')
        self.assertEqual(self.hear(), '<cancel id="0"/>')

    def test_one_in_a_cycle_is_cancelled_by_the_collector(self):
        cycle = [self.open()]
        cycle.append(cycle)
        del cycle
        gc.collect()
        self.assertEqual(self.hear(), '<cancel id="0"/>')

    def test_closing_drops_the_unread_and_cancels_once(self):
        with contextlib.closing(self.open()) as feed:
            self.send_items(1, 2)
        self.assertEqual(self.hear(), '<cancel id="0"/>')
        self.assertEqual(list(feed), [])
        feed.cancel()
        self.expect_no_other_reply()

    def test_cancelling_ends_the_iteration_of_another_thread(self):
        feed = self.open()
        reading = self.background.submit(list, feed)
        self.say('<item id="0" at="0"><int>5</int></item>')
        self.assertEqual(self.hear(), '<more id="0" items="1"/>')
        feed.cancel()
        self.assertEqual(reading.result(PATIENCE), [5])

    def test_one_that_has_finished_is_not_cancelled(self):
        with self.open() as feed:
            self.say('<reply id="0" at="0"><null/></reply>')
            self.assertEqual(list(feed), [])
        self.expect_no_other_reply()

    def test_a_wait_that_times_out_loses_nothing(self):
        feed = self.open()
        with self.assertRaises(TimeoutError):
            feed.get(0.01)
        with self.assertRaises(asyncio.TimeoutError):
            asyncio.run(asyncio.wait_for(feed.get_async(), 0.01))
        self.send_items(1)
        self.assertEqual(feed.get(PATIENCE), 1)

    def test_credit_follows_the_window(self):
        feed = self.open(window=4)
        self.send_items(1, 2, 3, 4)
        next(feed)
        self.expect_no_other_reply()
        next(feed)
        self.assertEqual(self.hear(), '<more id="0" items="2"/>')

    def test_a_callback_may_open_but_not_wait(self):
        mirror, feeds = self.connect(), queue.Queue()
        mirror.on_signal("ring", lambda _: feeds.put(feed := mirror.open("tail")) or next(feed))
        with self.assertLogs("pipemirror") as logs:
            self.ring(1)
            self.assertRegex(self.hear(), "^<open ")
            self.expect_no_other_reply()
        self.assertIn("a callback cannot wait", logs.output[0])

    def test_a_forked_copy_ends_and_leaves_the_feed_to_the_original(self):
        feed = self.open()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            copy = os.fork()
        if copy == 0:
            try:
                feed.get(PATIENCE)
            except pipemirror.OutcomeUnknown:
                os._exit(0)
            finally:
                os._exit(1)
        self.assertEqual(os.waitpid(copy, 0)[1], 0)
        self.send_items(1)
        self.assertEqual(next(feed), 1)

    def test_mistakes_send_nothing(self):
        with self.assertRaisesRegex(RuntimeError, "not started"):
            Mirror(self.path).open("tail")
        mirror = self.connect()
        for window in [0, -1, 2**64, 1.5, True, None]:
            with self.assertRaisesRegex(ValueError, "a window is"):
                mirror.open("tail", window=window)
        self.assertRaises(TypeError, mirror.open, 5)
        self.assertRaises(TypeError, mirror.open, "tail", object())
        self.expect_no_other_reply()
