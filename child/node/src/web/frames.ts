// What a WebSocket and a message port have in common: each event brings one message.

import { protocolError } from "../errors.js";
import { afterEvents } from "../host.js";
import { isLongerThan } from "../text.js";
import { type ChannelListener, messageTooLarge } from "../transport.js";

/** Turns a connection's events into what a link listens for. It keeps those that come before the link listens. */
export class Frames {
  #listener: ChannelListener | undefined;
  readonly #early: unknown[] = [];
  #isInBatch = false;
  #isClosed = false;

  constructor(readonly maxBytes: number) {}

  listen(listener: ChannelListener): void {
    this.#listener = listener;
    for (const data of this.#early.splice(0)) this.#pass(listener, data);
    if (this.#isClosed) listener.closed();
  }

  received(data: unknown): void {
    if (this.#isClosed) return;
    if (this.#listener === undefined) this.#early.push(data);
    else this.#pass(this.#listener, data);
  }

  /** Only the first call counts. */
  closed(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    if (this.#isInBatch) this.#listener?.received([], true);
    this.#listener?.closed();
  }

  /** Messages that are already waiting join the batch. So a page that is behind sends one ack for many commits. */
  #pass(listener: ChannelListener, data: unknown): void {
    listener.received(this.#checked(data), false);
    if (this.#isInBatch) return;
    this.#isInBatch = true;
    afterEvents(() => {
      this.#isInBatch = false;
      if (!this.#isClosed) listener.received([], true);
    });
  }

  *#checked(data: unknown): Generator<string> {
    if (typeof data !== "string") throw protocolError("a message is not text");
    if (isLongerThan(data, this.maxBytes)) throw messageTooLarge(this.maxBytes);
    yield data;
  }
}
