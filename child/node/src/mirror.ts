import { ProposeError, TimeoutError } from "./errors.js";
import { Follower } from "./follower.js";
import { checkFunction } from "./listeners.js";
import { parsePointer } from "./pointer.js";
import { writeOperations } from "./proposal.js";
import type { Replica } from "./replica.js";
import { MIRROR_OPTIONS, readLimit, readSettings } from "./settings.js";
import { toPlain } from "./tree.js";
import { Turns } from "./turns.js";
import type {
  Basis,
  Change,
  ListenOptions,
  MirrorOptions,
  Operation,
  PatchOperation,
  ProposeOptions,
  SignalOptions,
  State,
  Status,
  Unsubscribe,
  Verdict,
  WaitOptions,
} from "./types.js";
import { copyOf, isEqual, type Value } from "./value.js";
import { Deferred, waitWithin } from "./wait.js";

/** A copy of a parent's model that follows its commits. `T` describes the model, and is not checked. */
export class Mirror<T = Value> {
  readonly #follower: Follower;
  readonly #replica: Replica;
  readonly #retrying = new Turns();

  /** Does not connect yet, so that listeners can be added which miss nothing. */
  constructor(options: MirrorOptions = {}) {
    this.#follower = new Follower(readSettings(options, MIRROR_OPTIONS), "mirror");
    this.#replica = this.#follower.replica;
  }

  /** Resolves once the mirror holds the model. Rejects with a `LinkError`. */
  static async connect<T = Value>(options: MirrorOptions = {}): Promise<Mirror<T>> {
    return new Mirror<T>(options).connect();
  }

  /** Resolves once the mirror holds the model. Rejects with a `LinkError`. */
  async connect(): Promise<this> {
    await this.#follower.connect();
    return this;
  }

  /**
   * The model. It never changes, and later values share with it whatever they have in common.
   * It is `undefined` before the first snapshot, and while a view is not there.
   */
  get value(): T {
    return this.#replica.get([]) as T;
  }

  /** The value at a JSON Pointer, if there is one. Unlike `value`, it copies no list or map above that. */
  get<Part = Value>(path: string): Part | undefined {
    return this.#replica.get(parsePointer(path)) as Part | undefined;
  }

  /** The sequence number of the model. */
  get seq(): number {
    return this.#replica.seq;
  }

  /** Names the present state, for a proposal that is made later. */
  get basis(): Basis {
    return { epoch: this.#replica.epoch, seq: this.#replica.seq };
  }

  get state(): State {
    return this.#replica.state;
  }

  /** Why the mirror is lost, or why its link is down. */
  get error(): Error | undefined {
    return this.#replica.isConnected ? undefined : this.#follower.error;
  }

  /** The parent's dirty flag and validation errors, if it shares them. */
  get status(): Status | undefined {
    return this.#replica.status;
  }

  /** The names of the methods that this child may call. */
  get methods(): readonly string[] {
    return this.#replica.methods;
  }

  /** Resolves after a goodbye from either side, and rejects with a `LinkError` if the link is lost. */
  get closed(): Promise<void> {
    return this.#follower.closed;
  }

  /**
   * Calls back whenever the value at a JSON Pointer differs. It is `undefined` where there is none.
   * While large values are watched, commits that arrive together may come as one change.
   */
  watch<Part = Value>(
    path: string,
    listener: (value: Part | undefined, old: Part | undefined) => void,
    options?: ListenOptions,
  ): Unsubscribe {
    checkFunction(listener);
    const steps = parsePointer(path);
    let value = this.#replica.get(steps);
    return this.#replica.watchers.add(() => {
      const old = value;
      value = this.#replica.get(steps);
      if (!isEqual(old, value)) listener(value as Part | undefined, old as Part | undefined);
    }, options);
  }

  /** Calls back after each commit and snapshot, with its RFC 6902 patch. The patch is the listener's own, to change. */
  onChange(listener: (change: Change) => void, options?: ListenOptions): Unsubscribe {
    checkFunction(listener);
    return this.#replica.changeListeners.add(({ seq, patch }) => listener({ seq, patch: patch.map(copyStep) }), options);
  }

  onState(listener: (state: State) => void, options?: ListenOptions): Unsubscribe {
    return this.#replica.stateListeners.add(listener, options);
  }

  onStatus(listener: (status: Status | undefined) => void, options?: ListenOptions): Unsubscribe {
    return this.#replica.statusListeners.add(listener, options);
  }

  /** Calls back with each signal of this name. The mirror then shows every commit made before it. */
  onSignal<Payload = Value>(name: string, listener: (value: Payload) => void, options: SignalOptions = {}): Unsubscribe {
    if (typeof name !== "string") throw new TypeError("a signal's name is a string");
    const { onMissed = () => process.emitWarning(`pipemirror missed some "${name}" signals`) } = options;
    checkFunction(listener);
    checkFunction(onMissed);
    return this.#replica.signalListeners.add((message) => {
      if (message.type === "signal" && message.name === name) listener(toPlain(message.value) as Payload);
      if (message.type === "gap" || (message.type === "missed" && message.names.includes(name))) onMissed();
    }, options);
  }

  /**
   * Resolves with the first value that meets the condition, which is not asked while the mirror is stale.
   * Rejects with a `TimeoutError`, or with a `LinkError` if the mirror ends first.
   */
  async waitFor(condition: (value: T) => boolean, options: WaitOptions = {}): Promise<T> {
    checkFunction(condition);
    const limit = readLimit(options, this.#follower.settings);
    const met = new Deferred<T>();
    const check = (): void => {
      const isCurrent = this.#replica.isConnected || (this.state === "closed" && this.#replica.canResume);
      try {
        if (isCurrent && condition(this.value)) met.resolve(this.value);
      } catch (error) {
        met.reject(error);
      }
      if (this.#replica.hasEnded) met.reject(this.#follower.endError());
    };
    const subscriptions = [this.#replica.watchers.add(check), this.onState(check)];
    check();
    try {
      return await waitWithin(met, limit, () => new TimeoutError(`the condition was not met in ${limit.timeout} ms`));
    } finally {
      for (const unsubscribe of subscriptions) unsubscribe();
    }
  }

  /** Runs a method, at most once. The mirror then shows every commit made before the reply. Rejects with a `CallError`. */
  call<Result = Value>(method: string, args?: unknown, options: WaitOptions = {}): Promise<Result> {
    return this.#follower.call(method, args, options) as Promise<Result>;
  }

  /** Asks for one commit, and resolves once the mirror shows it. Rejects with a `ProposeError`. */
  async propose(operations: readonly Operation[], options: ProposeOptions = {}): Promise<Verdict> {
    const limit = readLimit(options, this.#follower.settings, ["basis"]);
    const json = writeOperations(operations);
    const { basis = this.basis } = options;
    if (!Number.isSafeInteger(basis.seq) || basis.seq < 0) throw new TypeError("basis must be a mirror's basis");
    const { requests } = this.#follower;
    if (requests === undefined || this.state !== "live") throw this.#notLive();
    if (basis.epoch !== this.#replica.epoch) {
      throw new ProposeError("conflict", "the proposal was not sent: its basis is from an earlier run of the parent");
    }
    if (operations.length === 0) return { seq: this.seq, changed: false };
    return requests.propose(basis.seq, json, limit);
  }

  /**
   * Proposes what `edit` makes of the model, and again with a newer model after each conflict.
   * It first waits for this mirror's earlier `proposeRetrying`s, so they take effect in order.
   */
  async proposeRetrying(edit: (value: T) => readonly Operation[], options: WaitOptions = {}): Promise<Verdict> {
    checkFunction(edit);
    const limit = readLimit(options, this.#follower.settings);
    const deadline = performance.now() + limit.timeout;
    const timedOut = (): Error =>
      new ProposeError("conflict", "the proposal was not sent: its time ran out behind this mirror's earlier ones");
    return this.#retrying.run(() => this.#retry(edit, deadline, limit.signal), limit, timedOut);
  }

  async #retry(edit: (value: T) => readonly Operation[], deadline: number, signal?: AbortSignal): Promise<Verdict> {
    for (;;) {
      if (this.state !== "live") throw this.#notLive();
      try {
        return await this.propose(edit(this.value), { timeout: Math.max(deadline - performance.now(), 0), signal });
      } catch (error) {
        const isConflict = error instanceof ProposeError && error.kind === "conflict";
        if (!isConflict || performance.now() >= deadline) throw error;
      }
    }
  }

  /** Says goodbye. The mirror is closed at once, and the promise resolves when the pipe is. */
  close(): Promise<void> {
    return this.#follower.close();
  }

  #notLive(): ProposeError {
    return new ProposeError("not-live", `the proposal was not sent: the mirror is ${this.state}`);
  }
}

function copyStep(step: PatchOperation): PatchOperation {
  return "value" in step ? { ...step, value: copyOf(step.value) } : { ...step };
}
