// The calls and proposals that were sent over one link, until each has its outcome.

import { CallError, ProposeError } from "./errors.js";
import type { Reply, VerdictMessage } from "./messages.js";
import { readVerdict } from "./proposal.js";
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

export class Requests {
  #lastId = 0;
  readonly #calls = new Map<number, Deferred<Reply>>();
  readonly #proposals = new Map<number, Deferred<VerdictMessage>>();

  constructor(
    readonly outbox: Outbox,
    /** A parent ends the link for a message that is over its limit. */
    readonly maxBytes: number,
  ) {}

  /** `method` and `args` are JSON. */
  async call(method: string, args: string, limit: Limit): Promise<Value> {
    const id = ++this.#lastId;
    const line = `{"type":"call","id":${id},"method":${method},"args":${args}}`;
    const obstacle = this.#excessOf(line) ?? this.#backlog();
    if (obstacle !== undefined) throw new CallError("not-run", `the call was not sent: ${obstacle}`, "limit");

    const reply = new Deferred<Reply>();
    this.#calls.set(id, reply);
    this.outbox.send(line);
    try {
      const { outcome } = await waitWithin(reply, limit, () => unknownCall("no reply came in time"));
      if (outcome instanceof CallError) throw outcome;
      return toPlain(outcome);
    } finally {
      const isUnanswered = this.#calls.delete(id);
      if (isUnanswered) this.outbox.send(`{"type":"cancel","id":${id}}`);
    }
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
  answer(answer: Reply | VerdictMessage): void {
    if (answer.type === "reply") {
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
    return Buffer.byteLength(line) >= this.maxBytes ? `it is over maxRequestBytes, ${this.maxBytes}` : undefined;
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
