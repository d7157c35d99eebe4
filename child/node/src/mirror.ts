import { Child } from "./child.js";
import { ProposeError, TimeoutError } from "./errors.js";
import type { Follower } from "./follower.js";
import { checkFunction, warnOfMissed } from "./listeners.js";
import { parsePointer } from "./pointer.js";
import { writeOperations } from "./proposal.js";
import type { Replica } from "./replica.js";
import { readLimit } from "./settings.js";
import { toPlain } from "./tree.js";
import { Turns } from "./turns.js";
import type { Api, At, IfUntyped, Path, Settable, Untyped, View } from "./typed.js";
import type {
  Basis,
  Change,
  ListenOptions,
  Operation,
  PatchOperation,
  ProposeOptions,
  SetOptions,
  SignalOptions,
  State,
  Status,
  Unsubscribe,
  Verdict,
  WaitOptions,
} from "./types.js";
import { copyOf, isEqual, type Value } from "./value.js";
import { Deferred, type Limit, untilAborted, waitWithin } from "./wait.js";
import { Writes } from "./writes.js";

/** What a mirror holds: the model, or with an interface the type of its view. */
type Held<T, A extends Api, Only extends string> = Only extends "" ? T : View<A, Only>;

/** All of a `Mirror` but how it reaches its parent. */
export abstract class MirrorCore<T = Value, A extends Api = Untyped, Only extends string = ""> extends Child<A> {
  /** Never there. The hooks infer a mirror's types from it. */
  declare readonly "~types"?: { api: A; only: Only };
  readonly #follower: Follower;
  readonly #replica: Replica;
  readonly #retrying = new Turns();
  readonly #writes: Writes;

  protected constructor(follower: Follower) {
    super(follower);
    this.#follower = follower;
    this.#replica = follower.replica;
    this.#writes = new Writes(follower.replica);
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
  get value(): Held<T, A, Only> {
    return this.#replica.get([]) as Held<T, A, Only>;
  }

  /** The value at a JSON Pointer, if there is one. Unlike `value`, it copies no list or map above that. */
  get<P extends string>(path: Path<View<A, Only>, P>): At<View<A, Only>, P>;
  /** The value at a JSON Pointer, if there is one. Unlike `value`, it copies no list or map above that. */
  get<Part = Value>(path: IfUntyped<A>): Part | undefined;
  get(path: string): unknown {
    return this.#replica.get(parsePointer(path));
  }

  /** The sequence number of the model. */
  get seq(): number {
    return this.#replica.seq;
  }

  /** Names the present state, for a proposal that is made later. */
  get basis(): Basis {
    return { epoch: this.#replica.epoch, seq: this.#replica.seq };
  }

  /** Why the mirror is lost, or why its link is down. */
  get error(): Error | undefined {
    return this.#replica.isConnected ? undefined : this.#follower.error;
  }

  /** The parent's dirty flag and validation errors, if it shares them. */
  get status(): Status | undefined {
    return this.#replica.status;
  }

  /**
   * Calls back whenever the value at a JSON Pointer differs. It is `undefined` where there is none.
   * While large values are watched, commits that arrive together may come as one change.
   */
  watch<P extends string>(
    path: Path<View<A, Only>, P>,
    listener: (value: At<View<A, Only>, P>, old: At<View<A, Only>, P> | undefined) => void,
    options?: ListenOptions,
  ): Unsubscribe;
  /**
   * Calls back whenever the value at a JSON Pointer differs. It is `undefined` where there is none.
   * While large values are watched, commits that arrive together may come as one change.
   */
  watch<Part = Value>(
    path: IfUntyped<A>,
    listener: (value: Part | undefined, old: Part | undefined) => void,
    options?: ListenOptions,
  ): Unsubscribe;
  watch(path: string, listener: (value: never, old: never) => void, options?: ListenOptions): Unsubscribe {
    checkFunction(listener);
    const steps = parsePointer(path);
    let value = this.#replica.get(steps);
    return this.#replica.watchers.add(() => {
      const old = value;
      value = this.#replica.get(steps);
      if (!isEqual(old, value)) listener(value as never, old as never);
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
  onSignal<Name extends keyof A["signals"] & string>(
    name: Name,
    listener: (value: A["signals"][Name]) => void,
    options?: SignalOptions,
  ): Unsubscribe;
  /** Calls back with each signal of this name. The mirror then shows every commit made before it. */
  onSignal<Payload = Value>(name: IfUntyped<A>, listener: (value: Payload) => void, options?: SignalOptions): Unsubscribe;
  onSignal(name: string, listener: (value: never) => void, options: SignalOptions = {}): Unsubscribe {
    if (typeof name !== "string") throw new TypeError("a signal's name is a string");
    this.#follower.settings.contract?.checkSignal(name);
    const { onMissed = () => warnOfMissed(name) } = options;
    checkFunction(listener);
    checkFunction(onMissed);
    return this.#replica.signalListeners.add((message) => {
      if (message.type === "signal" && message.name === name) listener(toPlain(message.value) as never);
      if (message.type === "gap" || (message.type === "missed" && message.names.includes(name))) onMissed();
    }, options);
  }

  /**
   * Resolves with the first value that meets the condition, which is not asked while the mirror is stale.
   * Rejects with a `TimeoutError`, or with a `LinkError` if the mirror ends first.
   */
  async waitFor(condition: (value: Held<T, A, Only>) => boolean, options: WaitOptions = {}): Promise<Held<T, A, Only>> {
    checkFunction(condition);
    const limit = readLimit(options, this.#follower.settings);
    const met = new Deferred<Held<T, A, Only>>();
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

  /** Asks for one commit, and resolves once the mirror shows it. Rejects with a `ProposeError`. */
  async propose(operations: readonly Operation[], options: ProposeOptions = {}): Promise<Verdict> {
    const limit = readLimit(options, this.#follower.settings, ["basis"]);
    return this.#propose(writeOperations(operations), options.basis ?? this.basis, limit);
  }

  /** `operations` is JSON. */
  async #propose(operations: string, basis: Basis, limit: Limit): Promise<Verdict> {
    if (!Number.isSafeInteger(basis.seq) || basis.seq < 0) throw new TypeError("basis must be a mirror's basis");
    const { requests } = this.#follower;
    if (requests === undefined || this.state !== "live") throw this.#notLive();
    if (basis.epoch !== this.#replica.epoch) {
      throw new ProposeError("conflict", "the proposal was not sent: its basis is from an earlier run of the parent");
    }
    if (operations === "[]") return { seq: this.seq, changed: false };
    return requests.propose(basis.seq, operations, limit);
  }

  /**
   * Proposes what `edit` makes of the model, and again with a newer model after each conflict.
   * It first waits for this mirror's earlier `proposeRetrying`s, so they take effect in order.
   */
  async proposeRetrying(edit: (value: Held<T, A, Only>) => readonly Operation[], options: WaitOptions = {}): Promise<Verdict> {
    checkFunction(edit);
    const limit = readLimit(options, this.#follower.settings);
    const deadline = performance.now() + limit.timeout;
    const timedOut = (): Error =>
      new ProposeError("conflict", "the proposal was not sent: its time ran out behind this mirror's earlier ones");
    const operations = (): string => writeOperations(edit(this.value));
    return this.#retrying.run(() => this.#retry(operations, deadline, limit.signal), limit, timedOut);
  }

  /**
   * Writes a value for a control, such as a slider. The last one wins: a newer write replaces one that is still waiting,
   * and both get its outcome. It never lands on another list item than the one that is at the path now.
   */
  set<P extends string>(
    path: Path<View<A, Only>, P>,
    value: Settable<View<A, Only>, P>,
    options?: SetOptions<Settable<View<A, Only>, P>>,
  ): Promise<void>;
  /**
   * Writes a value for a control, such as a slider. The last one wins: a newer write replaces one that is still waiting,
   * and both get its outcome. It never lands on another list item than the one that is at the path now.
   */
  set<Written>(path: IfUntyped<A>, value: Written, options?: SetOptions<Written>): Promise<void>;
  async set(path: string, value: unknown, options: SetOptions<never> = {}): Promise<void> {
    const { timeout, signal } = readLimit(options, this.#follower.settings, ["send"]);
    const { send } = options;
    if (send !== undefined) checkFunction(send);
    // Written now, since the user may change the value while it waits.
    const operations = send === undefined ? writeOperations([{ op: "set", path, value }]) : "";
    const written = this.#writes.add(path, async (checkAim) => {
      signal?.throwIfAborted();
      checkAim();
      if (send !== undefined) return send(value as never);
      const aimed = (): string => {
        checkAim();
        return operations;
      };
      return this.#retry(aimed, performance.now() + timeout, signal);
    });
    return signal === undefined ? written : untilAborted(written, signal);
  }

  /** `operations` makes the JSON for each try. What it throws is never tried again. */
  async #retry(operations: () => string, deadline: number, signal?: AbortSignal): Promise<Verdict> {
    for (;;) {
      if (this.state !== "live") throw this.#notLive();
      const json = operations();
      signal?.throwIfAborted();
      try {
        return await this.#propose(json, this.basis, { timeout: Math.max(deadline - performance.now(), 0), signal });
      } catch (error) {
        const isConflict = error instanceof ProposeError && error.kind === "conflict";
        if (!isConflict || performance.now() >= deadline) throw error;
      }
    }
  }

  #notLive(): ProposeError {
    return new ProposeError("not-live", `the proposal was not sent: the mirror is ${this.state}`);
  }
}

function copyStep(step: PatchOperation): PatchOperation {
  return "value" in step ? { ...step, value: copyOf(step.value) } : { ...step };
}
