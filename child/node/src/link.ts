// One connection to a parent: says hello, feeds a session from the channel, and minds the parent's silence.

import { nothingCompared, PendingCheck } from "./contract.js";
import { InterfaceError, LinkError, messageOf, protocolError } from "./errors.js";
import { promisesSettled } from "./host.js";
import { FEEDS_VERSION, type Message, readMessage, VERSION, type Welcome } from "./messages.js";
import type { Replica } from "./replica.js";
import { MOST_UNSENT, type Outbox, Requests } from "./requests.js";
import { CallerSession, MirrorSession, type Session, shortReason } from "./session.js";
import type { Settings } from "./settings.js";
import { cannotConnect, type Channel } from "./transport.js";
import type { InterfaceCheck } from "./types.js";
import { Deferred, startTimer } from "./wait.js";

/** A parent that is there gets this long to answer, however short the timeout. */
export const LEAST_PATIENCE = 500;

/** A parent that has answered may be silent for this many timeouts, while it makes the first snapshot. */
const SNAPSHOT_PATIENCE = 10;

/** How long a parent gets to read the last message. */
const LINGER = 1000;

export class Link implements Outbox {
  readonly requests: Requests;
  readonly #channelClosed = new Deferred<void>();
  /** There from the welcome until the parent has checked the interface. Only then does the session begin. */
  #check: PendingCheck | undefined;
  #session: Session | undefined;
  #isOpen = true;
  /** Settles when all that the channel has reported so far has been handled. */
  #handled = Promise.resolve();
  #cancelDeadline = (): void => {};
  #cancelHeartbeat = (): void => {};

  constructor(
    readonly channel: Channel,
    readonly settings: Settings,
    readonly replica: Replica,
    /** Called once, the moment the link ends. There is no error after a goodbye from either side. */
    readonly onEnd: (error: LinkError | undefined) => void,
  ) {
    this.requests = new Requests(this, settings.maxRequestBytes);
  }

  /** Says hello, and follows the parent. Resolves when the link has ended and the channel is closed. */
  run(timeToAnswer: number): Promise<void> {
    this.channel.listen({
      received: (messages, endsBatch) => this.#inOrder(() => this.#receive(messages, endsBatch)),
      ended: () => this.#inOrder(() => this.#end(this.#vanished())),
      closed: () =>
        this.#inOrder(() => {
          this.#end(this.#vanished());
          this.#cancelDeadline();
          this.#channelClosed.resolve();
        }),
    });
    this.#giveUpAfter(timeToAnswer, "it did not answer the hello");
    this.send(JSON.stringify(this.#hello()));
    return this.#channelClosed.promise;
  }

  get isWelcomed(): boolean {
    return this.#session !== undefined || this.#check !== undefined;
  }

  get unsentBytes(): number {
    return this.channel.unsentBytes;
  }

  send(line: string): void {
    if (this.#isOpen) this.channel.send(line);
  }

  sayGoodbye(): void {
    this.#session?.acknowledge();
    this.send('{"type":"goodbye"}');
    this.#end(undefined);
  }

  #hello(): object {
    const hello = { type: "hello", version: VERSION, ...this.settings.transport.helloFields() };
    if (this.settings.role === "caller") return { ...hello, model: false };
    return { ...hello, acks: true, only: this.settings.only, ...this.replica.resumeFields() };
  }

  /** Handling a batch pauses after each answer, and the channel's next event must not overtake the rest of it. */
  #inOrder(handle: () => Promise<void> | void): void {
    this.#handled = this.#handled.then(handle);
  }

  async #receive(lines: Iterable<string>, endsBatch: boolean): Promise<void> {
    if (!this.#isOpen) return;
    try {
      for (const line of lines) {
        for (const message of this.#admit(readMessage(line), line.length)) {
          if (this.#isOpen) this.#handle(message);
          for (let delivered; this.#isOpen && (delivered = this.#session?.deliverNext()); ) {
            // Whoever awaits this answer goes on before anything that the parent sent after it is heard.
            if (delivered === "answer") await promisesSettled();
          }
        }
        // A listener may have closed the mirror.
        if (!this.#isOpen) return;
      }
      if (endsBatch) this.#endBatch();
    } catch (cause) {
      this.#fail(cause instanceof LinkError ? cause : new LinkError("protocol", messageOf(cause), { cause }));
    }
  }

  #handle(message: Message): void {
    if (this.#session?.handle(message) !== "goodbye") return;
    this.requests.parentSaidGoodbye();
    this.sayGoodbye();
  }

  /** Deals with the welcome and the check of the interface. Returns the messages that the session may now have. */
  #admit(message: Message, size: number): readonly Message[] {
    if (this.#session !== undefined) return [message];
    const check = this.#check;
    if (check === undefined) {
      if (message.type !== "welcome") throw protocolError("its first message is not a welcome");
      this.#welcomed(message);
      return [];
    }
    const outcome = check.take(message, size);
    if (outcome === undefined) return [];
    this.#check = undefined;
    this.#begin(check.welcome, outcome);
    return check.held;
  }

  #welcomed(welcome: Welcome): void {
    const { contract, maxMessageBytes } = this.settings;
    this.requests.version = welcome.version;
    if (contract === undefined || welcome.version < FEEDS_VERSION) {
      this.#begin(welcome, contract && nothingCompared());
      return;
    }
    // There is room for a snapshot, and as much again.
    this.#check = new PendingCheck(contract, welcome, this.requests, 2 * maxMessageBytes);
    this.#cancelDeadline();
    this.#giveUpAfter(this.#snapshotPatience(), "it did not check the interface");
  }

  #begin(welcome: Welcome, check: InterfaceCheck | undefined): void {
    const { replica, requests, settings } = this;
    replica.interfaceCheck = check;
    if (check !== undefined) settings.contract?.enforce(check);
    replica.methods = welcome.methods;
    replica.feeds = welcome.feeds;
    this.#session =
      settings.role === "caller"
        ? new CallerSession(replica, requests)
        : new MirrorSession(replica, requests, { ...welcome, only: welcome.only ?? settings.only });
    this.#session.begin();
  }

  #endBatch(): void {
    this.#session?.acknowledge();
    if (this.unsentBytes > 2 * MOST_UNSENT + this.settings.maxRequestBytes) {
      throw new LinkError("hung", "the parent has stopped reading");
    }
    // Only now, since the time that applying took is no silence of the parent's.
    if (this.#isOpen && this.#session !== undefined) this.#restartTimers();
  }

  #fail(error: LinkError): void {
    this.#session?.acknowledge();
    if (error.kind === "protocol") this.send(JSON.stringify({ type: "error", message: shortReason(error) }));
    if (error instanceof InterfaceError) this.send('{"type":"goodbye"}');
    this.#end(error);
  }

  #snapshotPatience(): number {
    return Math.max(this.settings.timeout, LEAST_PATIENCE) * SNAPSHOT_PATIENCE;
  }

  #restartTimers(): void {
    const { heartbeat } = this.settings;
    this.#cancelDeadline();
    if (this.replica.state === "connecting") this.#giveUpAfter(this.#snapshotPatience(), "it sent no snapshot");
    this.#cancelHeartbeat();
    this.#cancelHeartbeat = startTimer(heartbeat, () => {
      this.send('{"type":"ping"}');
      this.#cancelHeartbeat = startTimer(2 * heartbeat, () => {
        this.#end(new LinkError("hung", "the parent has not answered a ping"));
      });
    });
  }

  #giveUpAfter(milliseconds: number, why: string): void {
    this.#cancelDeadline = startTimer(milliseconds, () => this.#end(cannotConnect(this.settings.transport.name, new Error(why))));
  }

  #vanished(): LinkError {
    if (this.#session !== undefined) return new LinkError("vanished", "the parent has vanished, without a goodbye");
    const unanswered = this.#check === undefined ? "the hello" : "the check of the interface";
    return cannotConnect(this.settings.transport.name, new Error(`it closed the connection without answering ${unanswered}`));
  }

  #end(error: LinkError | undefined): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    this.#cancelHeartbeat();
    this.#cancelDeadline();
    this.#cancelDeadline = startTimer(LINGER, () => this.channel.destroy());
    this.channel.close();
    this.requests.linkEnded();
    this.onEnd(error);
  }
}
