"""Commits that change the model in place, against a reference that copies all of it."""

import copy
import random
import unittest
from unittest import mock

from pipemirror import MISSING, Insert, Move, Remove, Set, Splice, State, pointer
from pipemirror._callbacks import Callback
from pipemirror._pointer import find, tokens
from pipemirror._replica import Replica, Standing
from pipemirror._watchers import Watcher

LIVE = Standing(state=State.LIVE)
KEYS = "abcdef"


def random_value(dice, depth=3):
    kind = dice.randrange(4 if depth else 1)
    if kind == 0:
        return dice.randrange(3)
    if kind == 1:
        return [random_value(dice, depth - 1) for _ in range(dice.randrange(4))]
    return {key: random_value(dice, depth - 1) for key in sorted(dice.sample(KEYS, 3))}


def random_path(dice, value, wanted=object):
    """A short path to a value of the wanted type."""
    path = []
    while isinstance(value, (list, dict)) and len(path) < 3 and dice.random() < 0.6:
        keys = value if isinstance(value, dict) else range(len(value))
        keys = [key for key in keys if isinstance(value[key], wanted)]
        if not keys:
            break
        key = dice.choice(keys)
        path.append(str(key))
        value = value[key]
    return tuple(path)


def edit(dice, reference):
    """Changes `reference` somewhere, and returns the operation that does the same."""
    path = random_path(dice, reference, (list, dict))
    target = find(reference, path)
    value = random_value(dice, 1)
    if isinstance(target, list):
        if target and dice.random() < 0.4:
            source, to = dice.randrange(len(target)), dice.randrange(len(target))
            target.insert(to, target.pop(source))
            return Move(pointer(*path), source, to)
        at = dice.randint(0, len(target))
        delete = dice.randint(0, min(1, len(target) - at))
        target[at : at + delete] = [copy.deepcopy(value)]
        return Splice(pointer(*path), at, delete, [value])
    key = dice.choice(KEYS)
    if key in target and dice.random() < 0.7:
        del target[key]
        return Remove(pointer(*path, key))
    if key in target:
        target[key] = copy.deepcopy(value)
        return Set(pointer(*path, key), value)
    entries = list(target.items())
    at = dice.choice([None, dice.randint(0, len(entries))])
    index = len(entries) if at is None else at
    if list(target) == sorted(target) and dice.random() < 0.9:
        at = "sorted"
        index = sum(other < key for other in target)
    entries.insert(index, (key, copy.deepcopy(value)))
    target.clear()
    target.update(entries)
    return Insert(pointer(*path, key), value, at)


class InPlace(unittest.TestCase):
    # With so little room, these small maps need trees of several levels.
    @mock.patch("pipemirror._key_order.ROOM", 2)
    def test_random_commits_rollbacks_readers_and_watchers(self):
        for seed in range(100):
            with self.subTest(seed=seed):
                self.play(random.Random(seed))

    def play(self, dice):
        reference = {key: random_value(dice) for key in "bd"}
        replica = Replica()
        replica.load(copy.deepcopy(reference), LIVE)
        watched = random_path(dice, reference)
        heard = []
        replica.watch(Watcher(watched, Callback(lambda *values: heard.append(values))))
        expected = []
        # Each value that was handed out, and how it looked then. `repr` shows the order of keys.
        held = []
        for _ in range(30):
            edited = copy.deepcopy(reference)
            operations = tuple(edit(dice, edited) for _ in range(dice.randint(1, 5)))
            if dice.random() < 0.25:
                with self.assertRaises(ValueError):
                    replica.commit((*operations, Remove("/nothing")), LIVE)
            else:
                replica.commit(operations, LIVE)
                if find(reference, watched) != find(edited, watched):
                    expected.append((find(reference, watched), find(edited, watched)))
                reference = edited
            if dice.random() < 0.3:
                path = random_path(dice, reference)
                held.append((replica.get(path), repr(find(reference, path))))
        self.assertEqual(repr(replica.get()), repr(reference))
        self.assertEqual(repr(heard), repr(expected))
        for value, looked in held:
            self.assertEqual(repr(value), looked)

    def test_a_key_stays_removed_from_a_map_that_then_moves(self):
        replica = Replica()
        replica.load([{"a": 0, "b": 0}, 1], LIVE)
        replica.commit((Remove("/0/a"), Move("", 0, 1), Set("/1/b", 2)), LIVE)
        self.assertEqual(replica.get(), [1, {"b": 2}])

    def test_many_keys_keep_their_order(self):
        dice, replica = random.Random(1), Replica()
        replica.load({}, LIVE)
        keys = [str(key) for key in dice.sample(range(9000), 9000)]
        replica.commit(tuple(Insert(f"/{key}", 0, "sorted") for key in keys), LIVE)
        removals = tuple(Remove(f"/{key}") for key in keys)
        self.assertRaises(ValueError, replica.commit, (*removals, Remove("/nothing")), LIVE)
        self.assertEqual(list(replica.get()), sorted(keys, key=int))
        replica.commit(removals[100:], LIVE)
        self.assertEqual(list(replica.get()), sorted(keys[:100], key=int))

    def test_what_nobody_holds_is_copied_once(self):
        copies = []

        class Counted(dict):
            def copy(self):
                copies.append(self)
                return Counted(self)

        replica = Replica()
        replica.load({"big": Counted(a=0, b=0)}, LIVE)
        replica.watch(Watcher(tokens("/big/a"), Callback(lambda old, new: None)))
        for count in range(5):
            replica.commit((Set("/big/a", count), Insert(f"/big/{count}", 0, "sorted")), LIVE)
            self.assertIs(replica.get(tokens("/big/c")), MISSING)
        self.assertEqual(len(copies), 1)
