// The writes that `set` makes. A path has one in flight, and at most one that waits behind it.

import { ProposeError } from "./errors.js";
import type { Edit } from "./messages.js";
import { parsePointer } from "./pointer.js";
import type { Replica } from "./replica.js";
import { childOf, ListNode, type Tree } from "./tree.js";
import { Deferred } from "./wait.js";

/** Makes one write. It calls `checkAim` before each try. */
export type Send = (checkAim: () => void) => Promise<unknown>;

interface Write {
  readonly aim: Aim;
  readonly send: Send;
  /** Shared with the writes that this one has replaced. */
  readonly outcome: Deferred<void>;
  hasStarted: boolean;
}

export class Writes {
  /** In the order in which they were made. */
  readonly #writes = new Set<Write>();

  constructor(readonly replica: Replica) {
    replica.editListeners.add((edits) => {
      for (const { aim } of this.#writes) aim.follow(edits);
    });
  }

  add(path: string, send: Send): Promise<void> {
    const aim = new Aim(path, this.replica.root);
    // One whose item has moved was for another item, and gets its own outcome.
    const replaced = [...this.#writes].find((write) => !write.hasStarted && write.aim.path === path && !write.aim.isLost);
    const write = { aim, send, outcome: replaced?.outcome ?? new Deferred<void>(), hasStarted: false };
    if (replaced !== undefined) this.#writes.delete(replaced);
    this.#writes.add(write);
    for (const due of replaced === undefined ? [write] : this.#writes) this.#startIfDue(due);
    return write.outcome.promise;
  }

  /** A write waits for earlier ones to its own value, or to one that holds it or is inside it. So the last one wins. */
  #startIfDue(write: Write): void {
    if (write.hasStarted) return;
    for (const earlier of this.#writes) {
      if (earlier === write) break;
      if (holds(earlier.aim.path, write.aim.path) || holds(write.aim.path, earlier.aim.path)) return;
    }
    write.hasStarted = true;
    void this.#run(write);
  }

  async #run(write: Write): Promise<void> {
    try {
      await write.send(() => write.aim.check());
      write.outcome.resolve();
    } catch (error) {
      write.outcome.reject(error);
    }
    this.#writes.delete(write);
    for (const waiting of this.#writes) this.#startIfDue(waiting);
  }
}

/** The list items that a path led through when a write was made, and whether they are still in their places. */
class Aim {
  isLost = false;
  /** The position of the item in each list on the way, by the list's path. */
  readonly #positions = new Map<string, number>();
  /** The path of the innermost of those items. */
  readonly #item: string | undefined;

  constructor(
    readonly path: string,
    root: Tree | undefined,
  ) {
    const escapedSteps = path.split("/");
    let tree = root;
    for (const [depth, step] of parsePointer(path).entries()) {
      if (tree instanceof ListNode) {
        const list = escapedSteps.slice(0, depth + 1).join("/");
        this.#positions.set(list, Number(step));
        this.#item = `${list}/${step}`;
      }
      tree = childOf(tree, step);
    }
  }

  follow(edits: readonly Edit[]): void {
    this.isLost ||= this.#item !== undefined && edits.some((edit) => this.#mayDisplace(edit));
  }

  check(): void {
    if (!this.isLost) return;
    const fault = { path: this.path, message: "the list item that it was aimed at has moved or gone" };
    throw new ProposeError("conflict", `the write to "${this.path}" was not made: ${fault.message}`, [fault]);
  }

  #mayDisplace(edit: Edit): boolean {
    if (edit.op === "set" || edit.op === "remove") {
      // A `set` of the written value itself is only another write.
      return edit.path !== this.path && holds(edit.path, this.#item!);
    }
    const position = this.#positions.get(edit.path);
    if (position === undefined) return false;
    switch (edit.op) {
      case "splice": {
        const added = edit.value instanceof ListNode ? edit.value.items.length : 0;
        return edit.at <= position && (position < edit.at + edit.delete || added !== edit.delete);
      }
      case "move":
        return edit.from !== edit.to && Math.min(edit.from, edit.to) <= position && position <= Math.max(edit.from, edit.to);
      default:
        return edit.op === "include" || edit.op === "exclude";
    }
  }
}

/** Whether the value at `outer` is, or holds, the one at `inner`. */
function holds(outer: string, inner: string): boolean {
  return inner === outer || inner.startsWith(outer + "/");
}
