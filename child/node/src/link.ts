// One connection to a parent: says hello, feeds a session from the socket, and minds the parent's silence.

import type { Socket } from "node:net";
import { nextTick } from "node:process";

import { LinkError, messageOf, protocolError } from "./errors.js";
import { LineReader } from "./lines.js";
import { type Message, readMessage, VERSION } from "./messages.js";
import { cannotConnect } from "./pipe.js";
import type { Replica } from "./replica.js";
import { MOST_UNSENT, type Outbox, Requests } from "./requests.js";
import { CallerSession, MirrorSession, type Session, shortReason } from "./session.js";
import type { Settings } from "./settings.js";
import { Deferred, startTimer } from "./wait.js";

export type Role = "mirror" | "caller";

/** A parent that is there gets this long to answer, however short the timeout. */
export const LEAST_PATIENCE = 500;

/** A parent that has answered may be silent for this many timeouts, while it makes the first snapshot. */
const SNAPSHOT_PATIENCE = 10;

/** How long a parent gets to read the last message. */
const LINGER = 1000;

export class Link implements Outbox {
  readonly requests: Requests;
  readonly #socketClosed = new Deferred<void>();
  readonly #lines: LineReader;
  #session: Session | undefined;
  #isOpen = true;
  /** Settles when all that the socket has reported so far has been handled. */
  #handled = Promise.resolve();
  #cancelDeadline = (): void => {};
  #cancelHeartbeat = (): void => {};

  constructor(
    readonly socket: Socket,
    readonly settings: Settings,
    readonly role: Role,
    readonly replica: Replica,
    /** Called once, the moment the link ends. There is no error after a goodbye from either side. */
    readonly onEnd: (error: LinkError | undefined) => void,
  ) {
    this.requests = new Requests(this, settings.maxRequestBytes);
    this.#lines = new LineReader(settings.maxMessageBytes);
  }

  /** Says hello, and follows the parent. Resolves when the link has ended and the socket is closed. */
  run(timeToAnswer: number): Promise<void> {
    this.socket.on("data", (chunk: Buffer) => this.#inOrder(() => this.#receive(chunk)));
    this.socket.on("end", () => this.#inOrder(() => this.#end(this.#vanished())));
    this.socket.on("close", () =>
      this.#inOrder(() => {
        this.#end(this.#vanished());
        this.#cancelDeadline();
        this.#socketClosed.resolve();
      }),
    );
    this.#giveUpAfter(timeToAnswer, "it did not answer the hello");
    this.send(JSON.stringify(this.#hello()));
    return this.#socketClosed.promise;
  }

  get isWelcomed(): boolean {
    return this.#session !== undefined;
  }

  get unsentBytes(): number {
    return this.socket.writableLength;
  }

  send(line: string): void {
    if (this.#isOpen) this.socket.write(line + "\n");
  }

  sayGoodbye(): void {
    this.#session?.acknowledge();
    this.send('{"type":"goodbye"}');
    this.#end(undefined);
  }

  #hello(): object {
    const launch = process.env.PIPEMIRROR_LAUNCH ?? "";
    const isLaunch = /^[0-9]{1,20}$/.test(launch) && BigInt(launch) < 2n ** 64n;
    const hello = { type: "hello", version: VERSION, launch: isLaunch ? launch : undefined };
    if (this.role === "caller") return { ...hello, model: false };
    return { ...hello, acks: true, only: this.settings.only, ...this.replica.resumeFields() };
  }

  /** Handling a chunk pauses after each answer, and the socket's next event must not overtake the rest of it. */
  #inOrder(handle: () => Promise<void> | void): void {
    this.#handled = this.#handled.then(handle);
  }

  async #receive(chunk: Buffer): Promise<void> {
    if (!this.#isOpen) return;
    try {
      for (const line of this.#lines.read(chunk)) {
        this.#handle(readMessage(line));
        for (let delivered; this.#isOpen && (delivered = this.#session?.deliverNext()); ) {
          // Whoever awaits this answer goes on before anything that the parent sent after it is heard.
          if (delivered === "answer") await promisesSettled();
        }
        // A listener may have closed the mirror.
        if (!this.#isOpen) return;
      }
      this.#session?.acknowledge();
      if (this.unsentBytes > 2 * MOST_UNSENT + this.settings.maxRequestBytes) {
        throw new LinkError("hung", "the parent has stopped reading");
      }
      // Only now, since the time that applying took is no silence of the parent's.
      if (this.#isOpen && this.#session !== undefined) this.#restartTimers();
    } catch (cause) {
      this.#session?.acknowledge();
      const error = cause instanceof LinkError ? cause : new LinkError("protocol", messageOf(cause), { cause });
      if (error.kind === "protocol") this.send(JSON.stringify({ type: "error", message: shortReason(error) }));
      this.#end(error);
    }
  }

  #handle(message: Message): void {
    if (this.#session === undefined) {
      if (message.type !== "welcome") throw protocolError("its first message is not a welcome");
      this.replica.methods = message.methods;
      this.#session =
        this.role === "caller"
          ? new CallerSession(this.replica, this.requests)
          : new MirrorSession(this.replica, this.requests, { ...message, only: message.only ?? this.settings.only });
      this.#session.begin();
    } else if (this.#session.handle(message) === "goodbye") {
      this.requests.parentSaidGoodbye();
      this.sayGoodbye();
    }
  }

  #restartTimers(): void {
    const { heartbeat, timeout } = this.settings;
    this.#cancelDeadline();
    if (this.replica.state === "connecting") {
      this.#giveUpAfter(Math.max(timeout, LEAST_PATIENCE) * SNAPSHOT_PATIENCE, "it sent no snapshot");
    }
    this.#cancelHeartbeat();
    this.#cancelHeartbeat = startTimer(heartbeat, () => {
      this.send('{"type":"ping"}');
      this.#cancelHeartbeat = startTimer(2 * heartbeat, () => {
        this.#end(new LinkError("hung", "the parent has not answered a ping"));
      });
    });
  }

  #giveUpAfter(milliseconds: number, why: string): void {
    this.#cancelDeadline = startTimer(milliseconds, () => this.#end(cannotConnect(this.settings.pipe, new Error(why))));
  }

  #vanished(): LinkError {
    if (this.#session !== undefined) return new LinkError("vanished", "the parent has vanished, without a goodbye");
    return cannotConnect(this.settings.pipe, new Error("it closed the pipe without answering the hello"));
  }

  #end(error: LinkError | undefined): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    this.#cancelHeartbeat();
    this.#cancelDeadline();
    this.#cancelDeadline = startTimer(LINGER, () => this.socket.destroy());
    this.socket.destroySoon();
    this.requests.linkEnded();
    this.onEnd(error);
  }
}

/**
 * Resolves when every promise that can settle has, however long the chain. A tick that is asked for from a promise's
 * callback runs after all such callbacks, and before any timer or read.
 */
function promisesSettled(): Promise<void> {
  return new Promise((resolve) => nextTick(resolve));
}
