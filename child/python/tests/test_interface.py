"""The check of an interface, beyond the common scenarios."""

from test_calls import NewestParent
from test_mirror import PATIENCE

import pipemirror
from pipemirror import Caller, Check, Fault, Mirror
from pipemirror._values import write_value

DOCUMENT = '{"name": "shop", "signals": {"ring": true}}'


class Checks(NewestParent):
    def start(self, mirror):
        self.addCleanup(mirror.close)
        connecting = self.background.submit(mirror.connect)
        self.welcome()
        self.assertIn('method="pipemirror:check"', self.hear())
        return connecting

    def report_a_break(self):
        result = {"breaks": [{"place": "model/n", "message": "gone"}], "uncompared": ["feeds"]}
        self.say(f'<reply id="0" at="0">{write_value(result)}</reply>')

    def test_no_callback_sees_a_parent_that_breaks_the_child(self):
        mirror, seen = Mirror(self.path, interface=DOCUMENT, timeout=PATIENCE), []
        mirror.on_change(seen.append)
        mirror.on_signal("ring", seen.append)
        connecting = self.start(mirror)
        self.ring(1)
        self.report_a_break()
        self.assertEqual(connecting.exception(PATIENCE).breaks, (Fault("model/n", "gone"),))
        self.assertEqual((seen, mirror.value), ([], pipemirror.MISSING))

    def test_on_break_is_told_before_the_first_value(self):
        seen = []
        mirror = Mirror(self.path, interface=DOCUMENT, on_break=seen.append, timeout=PATIENCE)
        mirror.watch("/n", lambda old, new: seen.append(new))
        connecting = self.start(mirror)
        self.report_a_break()
        connecting.result(PATIENCE)
        self.assertEqual(seen, [Check((Fault("model/n", "gone"),), ("feeds",)), 1])

    def test_a_check_that_does_not_happen_is_no_pass(self):
        for answer, error, text in [
            ('<reply id="0" at="0" error="failed">busy</reply>', pipemirror.ConnectError, "busy"),
            ('<goodbye seq="0"/>', pipemirror.ConnectError, "goodbye"),
            ('<reply id="0" at="0"><null/></reply>', pipemirror.ProtocolError, "a check"),
        ]:
            connecting = self.start(Mirror(self.path, interface=DOCUMENT, timeout=PATIENCE))
            self.say(answer)
            self.assertRaisesRegex(error, text, connecting.result, PATIENCE)

    def test_a_bad_document_is_a_mistake(self):
        self.assertRaises(TypeError, Mirror, interface={})
        for document in ["mixer.json", "[]", '{"signals": 5}', "[" * 100_000]:
            self.assertRaisesRegex(ValueError, "interface", Caller, interface=document)
        with self.assertRaisesRegex(ValueError, "max_request_bytes"):
            Mirror(interface=DOCUMENT, max_request_bytes=20)
        self.assertRaises(ValueError, Mirror, on_break=print)
