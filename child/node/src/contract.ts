// The child's side of the check of an interface. The parent does the comparing.

import { CallError, InterfaceError, LinkError, messageOf } from "./errors.js";
import { throwLater } from "./host.js";
import { writeValue } from "./json-write.js";
import { checkFunction } from "./listeners.js";
import { type Message, readCheck, type Reply, type Welcome } from "./messages.js";
import type { Requests } from "./requests.js";
import type { Interface } from "./typed.js";
import type { Break, InterfaceCheck } from "./types.js";

/** The interface that a child was generated from, and what the child does when the parent's differs. */
export class Contract {
  /** The document as a JSON string, which is the argument of the check. */
  readonly argument: string;
  readonly #signals: readonly string[];
  readonly #onBreaks: ((breaks: readonly Break[]) => void) | undefined;

  constructor(api: Interface<unknown>, onBreaks: ((breaks: readonly Break[]) => void) | undefined) {
    if (typeof api?.document !== "string") throw new TypeError("interface must be the `api` of a generated file");
    if (onBreaks !== undefined) checkFunction(onBreaks);
    try {
      this.#signals = Object.keys((JSON.parse(api.document) as { signals?: object }).signals ?? {});
    } catch (cause) {
      throw new TypeError(`the interface's document is malformed: ${messageOf(cause)}`, { cause });
    }
    this.argument = writeValue(api.document);
    this.#onBreaks = onBreaks;
  }

  checkSignal(name: string): void {
    if (this.#signals.includes(name)) return;
    throw new TypeError(`the interface has no signal "${name}"; it has: ${this.#signals.join(", ") || "none"}`);
  }

  /** Throws an `InterfaceError` for a break, unless the user has chosen to be told. */
  enforce({ breaks }: InterfaceCheck): void {
    if (breaks.length === 0) return;
    if (this.#onBreaks === undefined) throw new InterfaceError(breaks);
    try {
      this.#onBreaks(breaks);
    } catch (error) {
      throwLater(error);
    }
  }
}

/** The outcome with a parent that cannot check. */
export function nothingCompared(): InterfaceCheck {
  return { breaks: [], uncompared: ["model", "methods", "feeds", "signals"] };
}

/**
 * A check that has been asked for. The parent does not wait for it, so the snapshot and whatever follows are held
 * here, where no user can see them.
 */
export class PendingCheck {
  readonly held: Message[] = [];
  readonly #id: number;
  #heldSize = 0;

  constructor(
    contract: Contract,
    readonly welcome: Welcome,
    readonly requests: Requests,
    readonly mostHeld: number,
  ) {
    this.#id = requests.callBuiltIn('"pipemirror:check"', contract.argument);
  }

  /** Returns the outcome if this message has it. Throws a `LinkError` if there will be none. */
  take(message: Message, size: number): InterfaceCheck | undefined {
    if (message.type === "reply" && message.id === this.#id) return readOutcome(message);
    if (message.type === "goodbye") {
      this.requests.outbox.send('{"type":"goodbye"}');
      throw notChecked("connect", "it is closing");
    }
    if (message.type === "ping") {
      this.requests.outbox.send('{"type":"pong"}');
      return undefined;
    }
    this.held.push(message);
    this.#heldSize += size;
    if (this.#heldSize > this.mostHeld) throw notChecked("protocol", "it first sent over twice maxMessageBytes");
    return undefined;
  }
}

function readOutcome({ outcome }: Reply): InterfaceCheck {
  if (!(outcome instanceof CallError)) return readCheck(outcome);
  if (outcome.reason === "no-such-method") return nothingCompared();
  // A parent that is busy or closing did not run it, and another try may do.
  throw notChecked(outcome.kind === "not-run" ? "connect" : "refused", outcome.message);
}

function notChecked(kind: LinkError["kind"], why: string): LinkError {
  return new LinkError(kind, `the parent did not check the interface: ${why}`);
}
