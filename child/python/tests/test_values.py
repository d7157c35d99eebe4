"""A program's own values, as they are sent."""

import dataclasses
import datetime as dt
import enum
import pathlib
import types
import unittest
import uuid
from decimal import Decimal
from xml.etree.ElementTree import fromstring

from pipemirror import MISSING
from pipemirror._values import read_value, write_value


class Mode(enum.Enum):
    QUIET = "quiet"
    LOUD = 2


@dataclasses.dataclass
class Job:
    mode: Mode
    parts: object = None


class Everyday(unittest.TestCase):
    def test_each_goes_in_the_form_that_serde_reads(self):
        noon = dt.datetime(2024, 2, 29, 12, 0, 0, 500)
        odd_zone = dt.timezone(dt.timedelta(seconds=30))
        for value, sent in [
            ({1: 0, -2: 0, Mode.QUIET: 0, Mode.LOUD: 0}, {"1": 0, "-2": 0, "quiet": 0, "2": 0}),
            (Job(Mode.LOUD, [Job(Mode.QUIET)]).parts, [{"mode": "quiet", "parts": None}]),
            (noon.replace(tzinfo=dt.timezone.utc), "2024-02-29T12:00:00.000500+00:00"),
            (noon.replace(tzinfo=odd_zone), "2024-02-29T11:59:30.000500+00:00"),
            (noon, "2024-02-29T12:00:00.000500"),
            (noon.date(), "2024-02-29"),
            ([Decimal("4.10"), Decimal(2**70), Decimal("2.0")], [4.1, 2**70, 2.0]),
            (uuid.UUID(int=1), "00000000-0000-0000-0000-000000000001"),
            (pathlib.PurePosixPath("/a"), "/a"),
            ({10, 9}, [9, 10]),
            (types.MappingProxyType({"a": (b"a",)}), {"a": [b"a"]}),
        ]:
            with self.subTest(value):
                self.assertEqual(repr(read_value(fromstring(write_value(value)))), repr(sent))

    def test_what_would_lose_something_is_an_error(self):
        cycle = Job(Mode.QUIET)
        cycle.parts = cycle
        third = Decimal(1) / 3
        for value in [{1: 0, "1": 0}, {True: 0}, {1.5: 0}, third, cycle, Job, object(), MISSING]:
            with self.subTest(type(value)):
                self.assertRaises((TypeError, ValueError), write_value, value)
