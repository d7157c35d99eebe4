// The order of a map's keys, in which finding, adding or removing one takes logarithmic time.
//
// It is a tree of blocks. A leaf holds keys, a branch holds blocks, and each block knows how many keys are under it.
// With room for two, the keys a to e could be [[[a b] [c]] [[d e]]]. A block that overflows is split in two, and
// one that is left empty is dropped.

import { compareKeys, lowerBound } from "./order.js";

const ROOM = 64;

class Block {
  parent: Block | undefined;
  size = 0;
  /** A leaf has only keys, and a branch only blocks. */
  keys: string[] = [];
  blocks: Block[] = [];

  get firstKey(): string {
    return this.keys[0] ?? this.blocks[0]!.firstKey;
  }

  adopt(blocks: Block[]): void {
    this.blocks = blocks;
    for (const block of blocks) block.parent = this;
    this.size = this.keys.length + sizeOf(blocks);
  }
}

export class KeyOrder {
  #root = new Block();
  readonly #leaves = new Map<string, Block>();

  constructor(keys: Iterable<string>) {
    for (const key of keys) this.insert(this.#root.size, key);
  }

  keys(): string[] {
    const keys: string[] = [];
    const visit = (block: Block): void => {
      keys.push(...block.keys);
      block.blocks.forEach(visit);
    };
    visit(this.#root);
    return keys;
  }

  /** Where a new key belongs, among keys that are in the canonical order. */
  sortedPosition(key: string): number {
    let block = this.#root;
    let position = 0;
    while (block.blocks.length > 0) {
      const startingBefore = lowerBound(block.blocks, key, (child, wanted) => compareKeys(child.firstKey, wanted));
      const index = Math.max(startingBefore - 1, 0);
      position += sizeOf(block.blocks, index);
      block = block.blocks[index]!;
    }
    return position + lowerBound(block.keys, key, compareKeys);
  }

  insert(position: number, key: string): void {
    let block = this.#root;
    while (block.blocks.length > 0) {
      block.size++;
      let index = 0;
      while (position > block.blocks[index]!.size) position -= block.blocks[index++]!.size;
      block = block.blocks[index]!;
    }
    block.size++;
    block.keys.splice(position, 0, key);
    this.#leaves.set(key, block);
    while (block.keys.length + block.blocks.length > ROOM) block = this.#split(block);
  }

  /** Returns the position that the key had. */
  remove(key: string): number {
    let block = this.#leaves.get(key)!;
    this.#leaves.delete(key);
    let position = block.keys.indexOf(key);
    block.keys.splice(position, 1);
    for (block.size--; block.parent !== undefined; block.size--) {
      const siblings = block.parent.blocks;
      const index = siblings.indexOf(block);
      position += sizeOf(siblings, index);
      if (block.size === 0) siblings.splice(index, 1);
      block = block.parent;
    }
    return position;
  }

  /** Moves half of a block into a new one beside it. Returns their parent, which may now overflow in its turn. */
  #split(block: Block): Block {
    if (block.parent === undefined) {
      this.#root = new Block();
      this.#root.adopt([block]);
    }
    const parent = block.parent!;
    const later = new Block();
    later.parent = parent;
    later.keys = block.keys.splice(ROOM / 2);
    later.adopt(block.blocks.splice(ROOM / 2));
    for (const key of later.keys) this.#leaves.set(key, later);
    block.size -= later.size;
    parent.blocks.splice(parent.blocks.indexOf(block) + 1, 0, later);
    return parent;
  }
}

/** The number of keys in the first `count` blocks. */
function sizeOf(blocks: readonly Block[], count = blocks.length): number {
  let size = 0;
  for (let index = 0; index < count; index++) size += blocks[index]!.size;
  return size;
}
