// What a child holds from one link to the next, and who listens to it.

import { Listeners } from "./listeners.js";
import type { Edit, SignalMessage } from "./messages.js";
import { childOf, toPlain, type Tree } from "./tree.js";
import type { Change, InterfaceCheck, State, Status } from "./types.js";
import type { Value } from "./value.js";

export class Replica {
  #state: State = "connecting";
  /** `undefined` before the first snapshot, and while a view is not there. */
  root: Tree | undefined;
  seq = 0;
  /** The parent's run that the model is from. */
  epoch: number | undefined;
  /** False once a commit has failed to apply, until the next snapshot. */
  canResume = false;
  lastSignal: { epoch: number; n: number } | undefined;
  status: Status | undefined;
  methods: readonly string[] = [];
  feeds: readonly string[] = [];
  interfaceCheck: InterfaceCheck | undefined;

  readonly stateListeners = new Listeners<State>();
  readonly statusListeners = new Listeners<Status | undefined>();
  /** A gap in the numbers is a loss of signals whose names are not known. */
  readonly signalListeners = new Listeners<SignalMessage | { type: "gap" }>();
  /** Apart from `changeListeners`, so that no patch is made unless somebody wants it. */
  readonly watchers = new Listeners<void>();
  readonly changeListeners = new Listeners<Change>();
  /** Told of each change before any code of the user's runs. A snapshot counts as a `set` of the root. */
  readonly editListeners = new Listeners<readonly Edit[]>();

  get state(): State {
    return this.#state;
  }

  get isConnected(): boolean {
    return this.#state === "live" || this.#state === "absent";
  }

  get hasEnded(): boolean {
    return this.#state === "closed" || this.#state === "lost";
  }

  setState(state: State): void {
    if (state === this.#state || this.hasEnded) return;
    this.#state = state;
    this.stateListeners.emit(state);
  }

  get(steps: readonly string[]): Value | undefined {
    const tree = steps.reduce(childOf, this.root);
    return tree === undefined ? undefined : toPlain(tree);
  }

  /** The fields of a hello that say what is held from earlier links. */
  resumeFields(): { epoch?: number; resume?: number; signals?: number } {
    const modelEpoch = this.canResume ? this.epoch : undefined;
    // The two differ if a new parent's welcome came, and its snapshot did not.
    const epoch = this.lastSignal?.epoch ?? modelEpoch;
    if (epoch === undefined) return {};
    return { epoch, resume: epoch === modelEpoch ? this.seq : undefined, signals: this.lastSignal?.n };
  }
}
