// What a control shows: the user's own value while a write is under way, and otherwise the parent's.
//
// An answer never overtakes its commit. So when the user's value is let go, the mirror already has it, and nothing
// jumps back.

import { Listeners } from "./listeners.js";
import type { MirrorCore } from "./mirror.js";
import type { Unsubscribe } from "./types.js";

export interface ControlStatus {
  /** Whether the value is the user's own, which the parent has not answered yet. */
  readonly pending: boolean;
  /** Why the last write was refused. The next write clears it. */
  readonly error: Error | undefined;
}

interface Shown {
  readonly value: unknown;
  readonly status: ControlStatus;
}

const SETTLED: ControlStatus = { pending: false, error: undefined };
const PENDING: ControlStatus = { pending: true, error: undefined };

/** A store for `useSyncExternalStore`. */
export class ControlStore {
  readonly #listeners = new Listeners<void>();
  /** The user's last write, until it is answered. */
  #own: { value: unknown } | undefined;
  #status = SETTLED;
  #shown: Shown | undefined;

  constructor(
    readonly mirror: MirrorCore<unknown>,
    readonly path: string,
  ) {}

  readonly subscribe = (notify: () => void): Unsubscribe => {
    const subscriptions = [this.#listeners.add(notify), this.mirror.watch(this.path, notify)];
    return () => subscriptions.forEach((unsubscribe) => unsubscribe());
  };

  /** It returns the same object for as long as the same is shown. */
  readonly read = (): Shown => {
    const value = this.#own === undefined ? this.mirror.get(this.path) : this.#own.value;
    if (this.#shown?.status !== this.#status || !Object.is(this.#shown.value, value)) {
      this.#shown = { value, status: this.#status };
    }
    return this.#shown;
  };

  set<Written>(value: Written, send: ((value: Written) => Promise<unknown>) | undefined): void {
    const own = { value };
    const settle = (status: ControlStatus): void => {
      if (this.#own === own) this.#show(undefined, status);
    };
    this.#show(own, PENDING);
    this.mirror.set(this.path, value, { send }).then(
      () => settle(SETTLED),
      (error: Error) => settle({ pending: false, error }),
    );
  }

  #show(own: { value: unknown } | undefined, status: ControlStatus): void {
    this.#own = own;
    this.#status = status;
    this.#listeners.emit();
  }
}
