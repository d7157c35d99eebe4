// The mirror's own form of the model.
//
// Commits change a tree in place, and users never see it. They get plain values, which are made on
// demand and kept in each list and map until it changes. So a commit copies nothing, and successive
// values share whatever did not change. A tree also holds what plain values cannot, and a digest
// needs: which numbers are floats, and the order of keys that look like integers.

import { areBytesEqual } from "./bytes.js";
import type { KeyOrder } from "./key-order.js";
import { parsePosition } from "./pointer.js";
import type { Value } from "./value.js";

/** A `number` or a `bigint` here is an integer. Bytes are replaced, and never changed. */
export type Tree = null | boolean | number | bigint | string | Uint8Array | FloatNode | ListNode | MapNode;

export class FloatNode {
  constructor(
    readonly value: number,
    /** For a NaN, whose bits a `number` does not keep. */
    readonly bits?: bigint,
  ) {}
}

export class ListNode {
  plain: Value | undefined;

  constructor(public items: Tree[]) {}
}

export class MapNode {
  plain: Value | undefined;
  readonly values = new Map<string, Tree>();
  /** Made when a commit first adds or removes a key. Until then, `values` has the model's order. */
  order: KeyOrder | undefined;

  keys(): string[] {
    return this.order?.keys() ?? [...this.values.keys()];
  }

  *entries(): Generator<[string, Tree]> {
    for (const key of this.keys()) yield [key, this.values.get(key) as Tree];
  }
}

let copied = 0;

/** How many items and keys have been copied into plain values so far. Only differences mean anything. */
export function copiedSoFar(): number {
  return copied;
}

export function toPlain(tree: Tree): Value {
  if (tree instanceof FloatNode) return tree.value;
  if (tree instanceof ListNode) return (tree.plain ??= toArray(tree));
  if (tree instanceof MapNode) return (tree.plain ??= toObject(tree));
  return tree;
}

function toArray(list: ListNode): Value {
  copied += list.items.length;
  return Object.freeze(list.items.map(toPlain));
}

function toObject(map: MapNode): Value {
  copied += map.values.size;
  const object: Record<string, Value> = {};
  for (const key of map.keys()) {
    const value = toPlain(map.values.get(key) as Tree);
    if (key in Object.prototype) {
      // An assignment to `__proto__` would set the prototype.
      Object.defineProperty(object, key, { value, enumerable: true });
    } else {
      object[key] = value;
    }
  }
  return Object.freeze(object);
}

export function childOf(tree: Tree | undefined, step: string): Tree | undefined {
  if (tree instanceof MapNode) return tree.values.get(step);
  if (!(tree instanceof ListNode)) return undefined;
  const position = parsePosition(step);
  return position === undefined ? undefined : tree.items[position];
}

/** `fresh`, with each part that equals the same part of `old` replaced by that, so that it stays shared. */
export function reuse(old: Tree | undefined, fresh: Tree): Tree {
  if (old instanceof ListNode && fresh instanceof ListNode) {
    fresh.items = fresh.items.map((item, at) => reuse(old.items[at], item));
    const isSame = old.items.length === fresh.items.length && fresh.items.every((item, at) => item === old.items[at]);
    return isSame ? old : fresh;
  }
  if (old instanceof MapNode && fresh instanceof MapNode) {
    for (const [key, value] of fresh.values) fresh.values.set(key, reuse(old.values.get(key), value));
    const oldKeys = old.values.size === fresh.values.size ? old.keys() : undefined;
    const isSame =
      oldKeys !== undefined &&
      fresh.keys().every((key, at) => key === oldKeys[at] && fresh.values.get(key) === old.values.get(key));
    return isSame ? old : fresh;
  }
  if (old instanceof FloatNode && fresh instanceof FloatNode) {
    return Object.is(old.value, fresh.value) && old.bits === fresh.bits ? old : fresh;
  }
  if (old instanceof Uint8Array && fresh instanceof Uint8Array) {
    return areBytesEqual(old, fresh) ? old : fresh;
  }
  return fresh;
}
