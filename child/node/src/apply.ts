// Applies a commit to a tree: all of it, or none.

import { messageOf } from "./errors.js";
import { DEEPEST } from "./json-read.js";
import { KeyOrder } from "./key-order.js";
import type { Edit } from "./messages.js";
import { compareMembers, lowerBound } from "./order.js";
import { parsePointer } from "./pointer.js";
import { advance } from "./text.js";
import { childOf, ListNode, MapNode, reuse, toPlain, type Tree } from "./tree.js";
import type { PatchOperation } from "./types.js";

/** More arguments than this to `splice` could overflow the stack. */
const MOST_SPREAD = 1000;

/**
 * Returns the new root, which is `undefined` if it was removed, and adds to `patch` if there is one.
 * If it throws, the tree is as it was.
 */
export function applyCommit(root: Tree | undefined, edits: readonly Edit[], patch?: PatchOperation[]): Tree | undefined {
  const transaction = new Transaction(root, patch);
  for (const edit of edits) {
    try {
      transaction.apply(edit);
    } catch (cause) {
      transaction.rollBack();
      throw new Error(`cannot ${edit.op} at "${edit.path}": ${messageOf(cause)}`, { cause });
    }
  }
  return transaction.root;
}

/** The step of a patch that takes the root from `old` to `fresh`, if either is there. */
export function rootPatch(old: Tree | undefined, fresh: Tree | undefined): PatchOperation[] {
  if (fresh === undefined) return old === undefined ? [] : [{ op: "remove", path: "" }];
  return [{ op: old === undefined ? "add" : "replace", path: "", value: toPlain(fresh) }];
}

/** Where an operation points. `holder` is `undefined` for the root, and `target` if nothing is there. */
interface Place {
  path: string;
  holder: ListNode | MapNode | undefined;
  key: string;
  target: Tree | undefined;
}

class Transaction {
  readonly #undo: (() => void)[] = [];

  constructor(
    public root: Tree | undefined,
    readonly patch: PatchOperation[] | undefined,
  ) {}

  rollBack(): void {
    for (const undo of this.#undo.reverse()) undo();
  }

  apply(edit: Edit): void {
    const place = this.#find(edit.path);
    switch (edit.op) {
      case "set":
        return this.#replace(place, reuse(place.target, edit.value));
      case "insert":
        return this.#insert(place, edit.at, edit.value);
      case "remove":
        return this.#remove(place);
      case "splice":
        return this.#splice(place, edit.at, edit.delete, edit.value);
      case "move":
        return this.#move(place, edit.from, edit.to);
      case "include":
      case "exclude":
        return this.#changeSet(place, edit.op, edit.value);
      case "claim":
        return;
    }
  }

  /** Also drops the plain value of each list and map on the way, since they are about to change. */
  #find(path: string): Place {
    const steps = parsePointer(path);
    if (steps.length > DEEPEST) throw new Error(`its nesting is over the limit of ${DEEPEST} levels`);
    let place: Place = { path, holder: undefined, key: "", target: this.root };
    for (const key of steps) {
      const holder = place.target;
      if (!(holder instanceof ListNode || holder instanceof MapNode)) throw new Error("no list or map leads there");
      this.#dropPlain(holder);
      place = { path, holder, key, target: childOf(holder, key) };
    }
    return place;
  }

  #dropPlain(node: ListNode | MapNode): void {
    const plain = node.plain;
    node.plain = undefined;
    this.#undo.push(() => {
      node.plain = plain;
    });
  }

  #replace({ path, holder, key, target }: Place, value: Tree): void {
    if (holder === undefined) {
      this.patch?.push(...rootPatch(target, value));
      this.root = value;
      return;
    }
    if (target === undefined) throw new Error("nothing is there");
    putChild(holder, key, value);
    this.#undo.push(() => putChild(holder, key, target));
    this.patch?.push({ op: "replace", path, value: toPlain(value) });
  }

  #insert({ path, holder, key, target }: Place, at: number | "sorted" | "last", value: Tree): void {
    if (!(holder instanceof MapNode)) throw new Error("that is not a key of a map");
    if (target !== undefined) throw new Error("the key exists");
    const position = positionForKey(holder, key, at);
    addKey(holder, position, key, value);
    this.#undo.push(() => removeKey(holder, key));
    this.patch?.push({ op: "add", path, value: toPlain(value) });
  }

  #remove({ path, holder, key, target }: Place): void {
    if (target === undefined) throw new Error("nothing is there");
    if (holder instanceof ListNode) throw new Error("that is not a key of a map");
    if (holder === undefined) {
      this.root = undefined;
    } else {
      const position = removeKey(holder, key);
      this.#undo.push(() => addKey(holder, position, key, target));
    }
    this.patch?.push({ op: "remove", path });
  }

  #splice(place: Place, at: number, count: number, value: Tree): void {
    const { target } = place;
    if (target instanceof ListNode && value instanceof ListNode) {
      this.#spliceList(place.path, target, at, count, value.items);
    } else if (typeof target === "string" && typeof value === "string") {
      const start = advance(target, 0, at);
      const end = start === undefined ? undefined : advance(target, start, count);
      if (end === undefined) throw new Error("the text is too short");
      this.#replace(place, target.slice(0, start) + value + target.slice(end));
    } else if (target instanceof Uint8Array && value instanceof Uint8Array) {
      checkEnd(at + count, target.length);
      this.#replace(place, spliceBytes(target, at, count, value));
    } else {
      throw new Error("no list, text or bytes of that kind is there");
    }
  }

  #spliceList(path: string, list: ListNode, at: number, count: number, items: Tree[]): void {
    checkEnd(at + count, list.items.length);
    this.#changeItems(list, at, count, items);
    if (this.patch === undefined) return;
    // From the last, so that whoever applies the patch moves the fewest items.
    for (let position = at + count - 1; position >= at; position--) {
      this.patch.push({ op: "remove", path: `${path}/${position}` });
    }
    for (const [offset, item] of items.entries()) {
      this.patch.push({ op: "add", path: `${path}/${at + offset}`, value: toPlain(item) });
    }
  }

  #move(place: Place, from: number, to: number): void {
    const { path, target } = place;
    if (target instanceof ListNode) {
      checkEnd(Math.max(from, to) + 1, target.items.length);
      const moved = this.#changeItems(target, from, 1, []);
      this.#changeItems(target, to, 0, moved);
      this.patch?.push({ op: "move", from: `${path}/${from}`, path: `${path}/${to}` });
    } else if (target instanceof Uint8Array) {
      checkEnd(Math.max(from, to) + 1, target.length);
      const rest = spliceBytes(target, from, 1, new Uint8Array());
      this.#replace(place, spliceBytes(rest, to, 0, target.subarray(from, from + 1)));
    } else {
      throw new Error("no list or bytes is there");
    }
  }

  #changeSet({ path, target }: Place, op: "include" | "exclude", member: Tree): void {
    if (!(target instanceof ListNode)) throw new Error("no set is there");
    const position = lowerBound(target.items, member, compareMembers);
    const found = target.items[position];
    const isMember = found !== undefined && compareMembers(found, member) === 0;
    if (op === "include") {
      if (isMember) throw new Error("it is a member already");
      this.#spliceList(path, target, position, 0, [member]);
    } else {
      if (!isMember) throw new Error("it is not a member");
      this.#spliceList(path, target, position, 1, []);
    }
  }

  /** Returns the items that were taken out. */
  #changeItems(list: ListNode, at: number, count: number, items: Tree[]): Tree[] {
    this.#dropPlain(list);
    const removed = spliceItems(list, at, count, items);
    this.#undo.push(() => spliceItems(list, at, items.length, removed));
    return removed;
  }
}

function checkEnd(end: number, length: number): void {
  if (end > length) throw new Error(`there are only ${length} items`);
}

function putChild(holder: ListNode | MapNode, key: string, value: Tree): void {
  if (holder instanceof MapNode) {
    holder.values.set(key, value);
  } else {
    holder.items[Number(key)] = value;
  }
}

function orderOf(map: MapNode): KeyOrder {
  return (map.order ??= new KeyOrder(map.values.keys()));
}

function positionForKey(map: MapNode, key: string, at: number | "sorted" | "last"): number {
  if (at === "last") return map.values.size;
  if (at === "sorted") return orderOf(map).sortedPosition(key);
  checkEnd(at, map.values.size);
  return at;
}

function addKey(map: MapNode, position: number, key: string, value: Tree): void {
  orderOf(map).insert(position, key);
  map.values.set(key, value);
}

/** Returns the position that the key had. */
function removeKey(map: MapNode, key: string): number {
  const position = orderOf(map).remove(key);
  map.values.delete(key);
  return position;
}

function spliceItems(list: ListNode, at: number, count: number, items: Tree[]): Tree[] {
  if (items.length <= MOST_SPREAD) return list.items.splice(at, count, ...items);
  const old = list.items;
  list.items = old.slice(0, at).concat(items, old.slice(at + count));
  return old.slice(at, at + count);
}

function spliceBytes(bytes: Uint8Array, at: number, count: number, added: Uint8Array): Uint8Array {
  const result = new Uint8Array(bytes.length - count + added.length);
  result.set(bytes.subarray(0, at));
  result.set(added, at);
  result.set(bytes.subarray(at + count), at + added.length);
  return result;
}
