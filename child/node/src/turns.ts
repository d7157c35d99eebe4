import { Deferred, type Limit, waitWithin } from "./wait.js";

/** Runs tasks one at a time, in the order in which they were given. */
export class Turns {
  /** The first is running. Each of the others waits for its `Deferred`. */
  readonly #line = new Set<Deferred<void>>();

  /** A task with none before it starts at once. One whose limit ends while it waits never starts. */
  async run<T>(task: () => Promise<T>, limit: Limit, timedOut: () => Error): Promise<T> {
    const turn = new Deferred<void>();
    this.#line.add(turn);
    try {
      if (this.#line.size > 1) await waitWithin(turn, limit, timedOut);
      return await task();
    } finally {
      this.#line.delete(turn);
      const [first] = this.#line;
      first?.resolve();
    }
  }
}
