// What a child makes of its parent's messages over one link. There is no socket or clock in here.

import { applyCommit, rootPatch } from "./apply.js";
import { digest } from "./digest.js";
import { messageOf, protocolError } from "./errors.js";
import type { Answer, Edit, Message, SignalMessage, Welcome } from "./messages.js";
import type { Replica } from "./replica.js";
import type { Requests } from "./requests.js";
import { copiedSoFar, reuse, type Tree } from "./tree.js";
import type { PatchOperation, Status } from "./types.js";

/**
 * A watcher on a large list or map costs a copy of it for each commit. Once watchers have cost this many
 * items in one batch of messages, they hear of the rest of it as one change, so that the mirror keeps up.
 */
const MOST_COPIED = 1 << 15;

export type Flow = "open" | "goodbye";
export type Delivery = "answer" | "signal";

/** The child's side of one link, from the welcome on. */
export interface Session {
  /** Called once, when calls can be sent. */
  begin(): void;
  /** Throws a `LinkError` if the link cannot go on. */
  handle(message: Message): Flow;
  /**
   * Gives out the next answer or signal whose commit the model shows, and says which it was. They go in the
   * order in which they came. Call it after each message, until there is none.
   */
  deliverNext(): Delivery | undefined;
  /** Ends a batch, which is what one read has brought, and acknowledges it. */
  acknowledge(): void;
}

export class CallerSession implements Session {
  #answer: Answer | undefined;

  constructor(
    readonly replica: Replica,
    readonly requests: Requests,
  ) {}

  begin(): void {
    this.replica.setState("live");
  }

  handle(message: Message): Flow {
    if (message.type === "reply" || message.type === "item") this.#answer = message;
    if (message.type === "ping") this.requests.outbox.send('{"type":"pong"}');
    return message.type === "goodbye" ? "goodbye" : "open";
  }

  deliverNext(): Delivery | undefined {
    if (this.#answer === undefined) return undefined;
    this.requests.answer(this.#answer);
    this.#answer = undefined;
    return "answer";
  }

  acknowledge(): void {
    // A caller has no model, and sends no acks.
  }
}

export class MirrorSession implements Session {
  /** False while only a snapshot will do. */
  #isFollowing: boolean;
  #isAckDue = false;
  #areWatchersDue = false;
  #copiedInBatch = 0;
  /** A resumed mirror is live once it has reached this. */
  #currentAt: number;
  // These three are held until the model has reached their `at`.
  readonly #answers: { answer: Answer; signalsBefore: number }[] = [];
  readonly #signals: SignalMessage[] = [];
  #status: { at: number; status: Status | undefined } | undefined;
  #signalsDelivered = 0;

  constructor(
    readonly replica: Replica,
    readonly requests: Requests,
    readonly welcome: Welcome,
  ) {
    const { epoch, resumed, signals } = welcome;
    if (resumed !== undefined && (!replica.canResume || epoch !== replica.epoch || resumed < replica.seq)) {
      throw protocolError("it resumed from a state that this mirror does not hold");
    }
    this.#isFollowing = resumed !== undefined;
    this.#currentAt = resumed ?? 0;
    replica.lastSignal = signals === undefined ? undefined : { epoch, n: signals };
    // An earlier parent's status goes with its model.
    if (epoch !== replica.epoch) this.#status = { at: 0, status: undefined };
  }

  begin(): void {
    this.#publishStanding();
  }

  handle(message: Message): Flow {
    switch (message.type) {
      case "snapshot":
        this.#snapshot(message.seq, message.value);
        break;
      case "commit":
        if (this.#isFollowing) this.#commit(message.seq, message.edits);
        break;
      case "skip":
        if (this.#isFollowing) this.#skip(message.seq);
        break;
      case "status":
        this.#status = message;
        this.#publishStanding();
        break;
      case "verdict":
      case "reply":
      case "item":
        this.#answers.push({ answer: message, signalsBefore: this.#signalsDelivered + this.#signals.length });
        break;
      case "signal":
      case "missed":
        this.#signals.push(message);
        break;
      case "verify":
        this.#sendDigest();
        break;
      case "ping":
        this.#send({ type: "pong" });
        break;
      case "goodbye":
        // If a snapshot is owed, another goodbye follows that.
        if (!this.#isFollowing) break;
        if (message.seq !== this.replica.seq) throw this.#outOfOrder(message);
        return "goodbye";
      case "welcome":
      case "ignored":
        break;
    }
    return "open";
  }

  deliverNext(): Delivery | undefined {
    const signal = this.#signals[0];
    const isSignalDue = signal !== undefined && this.#hasReached(signal.at);
    const position = this.#firstDueAnswer();
    const due = position < 0 ? undefined : this.#answers[position];
    if (due !== undefined && !(isSignalDue && due.signalsBefore > this.#signalsDelivered)) {
      this.#answers.splice(position, 1);
      this.requests.answer(due.answer);
      return "answer";
    }
    if (!isSignalDue) return undefined;
    this.#tellWatchers();
    if (this.replica.hasEnded) return undefined;
    this.#signals.shift();
    this.#signalsDelivered++;
    this.#announce(signal);
    return "signal";
  }

  acknowledge(): void {
    this.#tellWatchers();
    this.#copiedInBatch = 0;
    if (this.#isAckDue && this.#isFollowing) this.#send({ type: "ack", seq: this.replica.seq });
    this.#isAckDue = false;
  }

  /** Its position, or -1. Nothing overtakes an earlier item of its own feed. */
  #firstDueAnswer(): number {
    if (this.#answers.length === 0) return -1;
    const held = new Set<number>();
    return this.#answers.findIndex(({ answer }) => {
      if (this.#hasReached(answer.at) && !held.has(answer.id)) return true;
      held.add(answer.id);
      return false;
    });
  }

  #snapshot(seq: number, value: Tree | undefined): void {
    const { replica } = this;
    const old = replica.root;
    replica.root = value === undefined ? undefined : reuse(old, value);
    replica.epoch = this.welcome.epoch;
    replica.canResume = true;
    this.#isFollowing = true;
    this.#currentAt = 0;
    replica.editListeners.emit([{ op: "set", path: "", value: replica.root ?? null }]);
    this.#reached(seq, replica.changeListeners.isEmpty ? undefined : rootPatch(old, replica.root));
  }

  #commit(seq: number, edits: readonly Edit[]): void {
    const { replica } = this;
    const patch = replica.changeListeners.isEmpty ? undefined : [];
    try {
      if (seq !== replica.seq + 1) throw new Error(`commit ${seq} came after ${replica.seq}`);
      if (!this.welcome.only && edits.some(({ op, path }) => op === "remove" && path === "")) {
        throw new Error("only a view's root can be removed");
      }
      replica.root = applyCommit(replica.root, edits, patch);
    } catch (error) {
      this.#tellWatchers();
      this.#isFollowing = false;
      replica.canResume = false;
      this.#send({ type: "resync", message: shortReason(error) });
      replica.setState("reconnecting");
      return;
    }
    replica.editListeners.emit(edits);
    this.#reached(seq, patch);
  }

  #skip(seq: number): void {
    if (seq < this.replica.seq) throw this.#outOfOrder({ type: "skip", seq });
    this.#reached(seq, undefined);
  }

  /** The model is now that of `seq`. Every listener sees all of it. */
  #reached(seq: number, patch: PatchOperation[] | undefined): void {
    this.replica.seq = seq;
    this.#isAckDue = true;
    this.#areWatchersDue = true;
    this.#publishStanding();
    if (patch !== undefined) this.replica.changeListeners.emit({ seq, patch });
    if (this.#copiedInBatch < MOST_COPIED) this.#tellWatchers();
  }

  #tellWatchers(): void {
    if (!this.#areWatchersDue) return;
    this.#areWatchersDue = false;
    const before = copiedSoFar();
    this.replica.watchers.emit();
    this.#copiedInBatch += copiedSoFar() - before;
  }

  #publishStanding(): void {
    const { replica } = this;
    const oldStatus = replica.status;
    if (this.#status !== undefined && this.#hasReached(this.#status.at)) {
      replica.status = this.#status.status;
      this.#status = undefined;
    }
    if (this.#hasReached(this.#currentAt)) replica.setState(replica.root === undefined ? "absent" : "live");
    if (replica.status !== oldStatus) replica.statusListeners.emit(replica.status);
  }

  #announce(signal: SignalMessage): void {
    const { replica } = this;
    const last = replica.lastSignal;
    const isAfterGap = signal.type === "signal" && last?.epoch === this.welcome.epoch && signal.n > last.n + 1;
    // Counted only now, so that one which is still held when the link ends comes again.
    replica.lastSignal = { epoch: this.welcome.epoch, n: signal.n };
    if (isAfterGap) replica.signalListeners.emit({ type: "gap" });
    replica.signalListeners.emit(signal);
  }

  #hasReached(seq: number): boolean {
    return this.#isFollowing && this.replica.seq >= seq;
  }

  #sendDigest(): void {
    const { root, seq } = this.replica;
    const value = this.#isFollowing && root !== undefined ? String(digest(root)) : undefined;
    this.#send({ type: "digest", at: seq, value });
  }

  #outOfOrder({ type, seq }: { type: string; seq: number }): Error {
    return protocolError(`its ${type} at ${seq} came when the mirror was at ${this.replica.seq}`);
  }

  #send(message: object): void {
    this.requests.outbox.send(JSON.stringify(message));
  }
}

/** An error as text that a parent can read: it may quote a long path, or half of a surrogate pair. */
export function shortReason(error: unknown): string {
  return messageOf(error).slice(0, 1000).replace(/\p{Surrogate}/gu, "\ufffd");
}
