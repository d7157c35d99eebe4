import { onAbort } from "./abort.js";
import { throwLater, warn } from "./host.js";
import type { ListenOptions, Unsubscribe } from "./types.js";

/** The listeners to one kind of event. None of them can disturb the mirror or the others. */
export class Listeners<Event> {
  readonly #entries = new Set<{ listener: (event: Event) => void }>();
  /** The event that is being delivered, and those that its listeners have caused. */
  readonly #queue: Event[] = [];

  get isEmpty(): boolean {
    return this.#entries.size === 0;
  }

  add(listener: (event: Event) => void, { signal }: ListenOptions = {}): Unsubscribe {
    checkFunction(listener);
    if (signal?.aborted) return () => {};
    const entry = { listener };
    const remove = (): void => {
      this.#entries.delete(entry);
      ignoreAbort();
    };
    const ignoreAbort = onAbort(signal, remove);
    this.#entries.add(entry);
    return remove;
  }

  emit(event: Event): void {
    if (this.isEmpty) return;
    this.#queue.push(event);
    // Called from a listener, it leaves the event to the outer call, so that all see the same order.
    if (this.#queue.length > 1) return;
    for (const next of this.#queue) this.#deliver(next);
    this.#queue.length = 0;
  }

  #deliver(event: Event): void {
    for (const entry of [...this.#entries]) {
      try {
        if (this.#entries.has(entry)) entry.listener(event);
      } catch (error) {
        // As with an EventTarget, it becomes an uncaught exception.
        throwLater(error);
      }
    }
  }
}

export function warnOfMissed(signal: string): void {
  warn(`pipemirror missed some "${signal}" signals`);
}

export function checkFunction(callback: unknown): void {
  if (typeof callback !== "function") throw new TypeError(`expected a function, and got ${typeof callback}`);
}
