"""The order of a map's keys, in which finding, adding or removing one takes logarithmic time.

It is a tree of blocks. A leaf holds keys, a branch holds blocks, and each block knows how many keys
are under it. With room for two, the keys a to e could be [[[a b] [c]] [[d e]]]. A block that
overflows is split in two, and one that is left empty is dropped.
"""

from __future__ import annotations

from collections.abc import Iterable

from ._order import Rank, key_rank, position

ROOM = 64


class _Block:
    """A leaf has only keys, and a branch only blocks."""

    __slots__ = ("blocks", "keys", "parent", "size")

    def __init__(self, keys: list[str], blocks: list[_Block]) -> None:
        self.parent: _Block | None = None
        self.keys = keys
        self.blocks = blocks
        self.size = len(keys) + _size_of(blocks)
        for block in blocks:
            block.parent = self

    def first_key(self) -> str:
        return self.keys[0] if self.keys else self.blocks[0].first_key()


def _size_of(blocks: list[_Block]) -> int:
    return sum([block.size for block in blocks])


class KeyOrder:
    def __init__(self, keys: Iterable[str]) -> None:
        self._leaves: dict[str, _Block] = {}
        listed = list(keys)
        level = [self._block(listed[at : at + ROOM], []) for at in range(0, len(listed), ROOM)]
        while len(level) > 1:
            level = [_Block([], level[at : at + ROOM]) for at in range(0, len(level), ROOM)]
        self._root = level[0] if level else _Block([], [])

    def in_order(self) -> list[str]:
        level = [self._root]
        while level[0].blocks:
            level = [child for block in level for child in block.blocks]
        return [key for leaf in level for key in leaf.keys]

    def sorted_index(self, key: str) -> int:
        """Where a new key belongs, among keys that are in the canonical order."""
        block, index = self._root, 0
        while block.blocks:
            starting_before = position(block.blocks, key_rank(key), _first_rank)
            child = max(starting_before - 1, 0)
            index += _size_of(block.blocks[:child])
            block = block.blocks[child]
        return index + position(block.keys, key_rank(key), key_rank)

    def insert(self, index: int, key: str) -> None:
        block = self._root
        while block.blocks:
            block.size += 1
            for child in block.blocks:
                if index <= child.size:
                    break
                index -= child.size
            block = child
        block.size += 1
        block.keys.insert(index, key)
        self._leaves[key] = block
        while len(block.keys) + len(block.blocks) > ROOM:
            block = self._split(block)

    def remove(self, key: str) -> int:
        """Returns the index that the key had."""
        block = self._leaves.pop(key)
        index = block.keys.index(key)
        del block.keys[index]
        block.size -= 1
        while parent := block.parent:
            child = parent.blocks.index(block)
            index += _size_of(parent.blocks[:child])
            if not block.size:
                del parent.blocks[child]
            parent.size -= 1
            block = parent
        return index

    def _block(self, keys: list[str], blocks: list[_Block]) -> _Block:
        block = _Block(keys, blocks)
        self._leaves.update(dict.fromkeys(keys, block))
        return block

    def _split(self, block: _Block) -> _Block:
        """Moves half of a block into a new one. Returns their parent, which may now overflow."""
        parent = block.parent
        if parent is None:
            parent = self._root = _Block([], [block])
        half = ROOM // 2
        later = self._block(block.keys[half:], block.blocks[half:])
        del block.keys[half:], block.blocks[half:]
        block.size -= later.size
        later.parent = parent
        parent.blocks.insert(parent.blocks.index(block) + 1, later)
        return parent


def _first_rank(block: _Block) -> Rank:
    return key_rank(block.first_key())
