// The calls, feeds and proposals that were sent over one link, until each has its outcome.

import { CallError, ProposeError } from "./errors.js";
import type { FeedReader } from "./feed.js";
import { type Answer, FEEDS_VERSION, type Item, type Reply, type VerdictMessage } from "./messages.js";
import { readVerdict } from "./proposal.js";
import { isLongerThan } from "./text.js";
import { toPlain } from "./tree.js";
import type { Verdict } from "./types.js";
import type { Value } from "./value.js";
import { Deferred, type Limit, waitWithin } from "./wait.js";

/** No request is added while this many bytes wait for the parent to read them. */
export const MOST_UNSENT = 64 * 2 ** 20;

export interface Outbox {
  readonly unsentBytes: number;
  send(line: string): void;
}

/** What waits for a reply. A feed is a call that also takes items. */
interface Waiter {
  resolve(reply: Reply): void;
  reject(error: CallError): void;
  take?(item: Item): void;
}

export class Requests {
  /** The version of the protocol, once the welcome has come. */
  version = 0;
  #lastId = 0;
  readonly #calls = new Map<number, Waiter>();
  readonly #proposals = new Map<number, Deferred<VerdictMessage>>();

  constructor(
    readonly outbox: Outbox,
    /** A parent ends the link for a message that is over its limit. */
    readonly maxBytes: number,
  ) {}

  /** `method` and `args` are JSON. */
  async call(method: string, args: string, limit: Limit): Promise<Value> {
    const reply = new Deferred<Reply>();
    const id = this.#start("call", `"method":${method},"args":${args}`, reply);
    try {
      const { outcome } = await waitWithin(reply, limit, () => unknownCall("no reply came in time"));
      if (outcome instanceof CallError) throw outcome;
      return toPlain(outcome);
    } finally {
      this.#cancel(id);
    }
  }

  /** `feed` and `args` are JSON. Throws a `CallError` if nothing was sent. */
  open(feed: string, args: string, reader: FeedReader): void {
    if (this.version < FEEDS_VERSION) {
      const why = `the parent is too old for feeds: it has version ${this.version} of the protocol`;
      throw new CallError("not-run", `the feed was not opened: ${why}`, "no-such-method");
    }
    const id = this.#start("open", `"feed":${feed},"args":${args},"window":${reader.window}`, {
      take: ({ value }) => reader.add(toPlain(value)),
      resolve: ({ outcome }) => reader.end(outcome instanceof CallError ? outcome : undefined),
      reject: (error) => reader.end(error),
    });
    reader.attach({
      giveCredit: (items) => this.outbox.send(`{"type":"more","id":${id},"items":${items}}`),
      cancel: () => this.#cancel(id),
    });
  }

  /** Sends a call whose reply the link reads for itself, and returns its id. `method` and `args` are JSON. */
  callBuiltIn(method: string, args: string): number {
    return this.#start("call", `"method":${method},"args":${args}`, undefined);
  }

  #start(type: "call" | "open", fields: string, waiter: Waiter | undefined): number {
    const id = ++this.#lastId;
    const line = `{"type":"${type}","id":${id},${fields}}`;
    const obstacle = this.#excessOf(line) ?? this.#backlog();
    if (obstacle !== undefined) throw new CallError("not-run", `the call was not sent: ${obstacle}`, "limit");
    if (waiter !== undefined) this.#calls.set(id, waiter);
    this.outbox.send(line);
    return id;
  }

  #cancel(id: number): void {
    const isUnanswered = this.#calls.delete(id);
    if (isUnanswered) this.outbox.send(`{"type":"cancel","id":${id}}`);
  }

  /** `operations` is JSON. */
  async propose(base: number, operations: string, limit: Limit): Promise<Verdict> {
    const id = ++this.#lastId;
    const line = `{"type":"propose","id":${id},"base":${base},"ops":${operations}}`;
    const excess = this.#excessOf(line);
    if (excess !== undefined) throw new RangeError(`the proposal was not sent: ${excess}`);
    const backlog = this.#backlog();
    if (backlog !== undefined) throw new ProposeError("not-live", `the proposal was not sent: ${backlog}`);

    const verdict = new Deferred<VerdictMessage>();
    this.#proposals.set(id, verdict);
    this.outbox.send(line);
    try {
      return readVerdict(await waitWithin(verdict, limit, () => unknownProposal("no verdict came in time")));
    } finally {
      this.#proposals.delete(id);
    }
  }

  /** An answer that nobody waits for any more is dropped. */
  answer(answer: Answer): void {
    if (answer.type === "item") {
      this.#calls.get(answer.id)?.take?.(answer);
    } else if (answer.type === "reply") {
      this.#calls.get(answer.id)?.resolve(answer);
      this.#calls.delete(answer.id);
    } else {
      this.#proposals.get(answer.id)?.resolve(answer);
    }
  }

  /** A parent answers everything that it has acted on before its goodbye. */
  parentSaidGoodbye(): void {
    this.#rejectAll(
      () => new CallError("not-run", "the call was not run: the parent is closing", "closing"),
      () => new ProposeError("not-live", "the proposal was not committed: the parent is closing"),
    );
  }

  linkEnded(): void {
    this.#rejectAll(
      () => unknownCall("the link ended"),
      () => unknownProposal("the link ended"),
    );
  }

  #rejectAll(callError: () => CallError, proposeError: () => ProposeError): void {
    for (const call of this.#calls.values()) call.reject(callError());
    for (const proposal of this.#proposals.values()) proposal.reject(proposeError());
    this.#calls.clear();
    this.#proposals.clear();
  }

  #excessOf(line: string): string | undefined {
    // The parent counts the line's end too.
    return isLongerThan(line, this.maxBytes - 1) ? `it is over maxRequestBytes, ${this.maxBytes}` : undefined;
  }

  #backlog(): string | undefined {
    return this.outbox.unsentBytes > MOST_UNSENT ? `the parent has left over ${MOST_UNSENT} bytes unread` : undefined;
  }
}

function unknownCall(why: string): CallError {
  return new CallError("unknown", `the call's outcome is unknown: ${why}`);
}

function unknownProposal(why: string): ProposeError {
  return new ProposeError("unknown", `the proposal's outcome is unknown: ${why}`);
}
