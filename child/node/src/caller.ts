import { Follower } from "./follower.js";
import { CALLER_OPTIONS, readSettings } from "./settings.js";
import type { CallerOptions, State, WaitOptions } from "./types.js";
import type { Value } from "./value.js";

/** Calls a parent's methods. It is sent no model and no signals, and is not counted as a child. */
export class Caller {
  readonly #follower: Follower;

  private constructor(options: CallerOptions) {
    this.#follower = new Follower(readSettings(options, CALLER_OPTIONS), "caller");
  }

  static async connect(options: CallerOptions = {}): Promise<Caller> {
    const caller = new Caller(options);
    await caller.#follower.connect();
    return caller;
  }

  get state(): State {
    return this.#follower.replica.state;
  }

  /** The names of the methods that it may call. */
  get methods(): readonly string[] {
    return this.#follower.replica.methods;
  }

  /** Resolves after a goodbye from either side, and rejects with a `LinkError` if the link is lost. */
  get closed(): Promise<void> {
    return this.#follower.closed;
  }

  /** Runs a method, at most once. Rejects with a `CallError`. */
  call<Result = Value>(method: string, args?: unknown, options: WaitOptions = {}): Promise<Result> {
    return this.#follower.call(method, args, options) as Promise<Result>;
  }

  /** Says goodbye. */
  close(): Promise<void> {
    return this.#follower.close();
  }
}
