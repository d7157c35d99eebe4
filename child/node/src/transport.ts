// What the core needs of a pipe, a WebSocket or a message port.

import { LinkError, messageOf } from "./errors.js";
import type { Limit } from "./wait.js";

/** A way to reach a parent. */
export interface Transport {
  /** For error messages, so it holds no secret. */
  readonly name: string;
  /** What this transport adds to a hello. */
  helloFields(): object;
  /** Called once, before the first `open`. An error ends the child. */
  prepare?(): Promise<void>;
  /** Rejects with a `LinkError`. A message that is over `maxMessageBytes` ends the channel. */
  open(limit: Limit, maxMessageBytes: number): Promise<Channel>;
  /** Whether another try could cure this failure to connect. */
  mayRetryAfter(error: LinkError): boolean;
}

/** One connection, which carries whole messages. */
export interface Channel {
  readonly unsentBytes: number;
  /** Called once. Nothing is reported before it. */
  listen(listener: ChannelListener): void;
  send(message: string): void;
  /** Closes it once all that was sent has gone. */
  close(): void;
  /** Closes it now. */
  destroy(): void;
}

export interface ChannelListener {
  /**
   * Going through the messages throws a `LinkError` at one that is not allowed. A batch is what was there to be read
   * at one time, and gets one ack.
   */
  received(messages: Iterable<string>, endsBatch: boolean): void;
  /** The other side will send no more. */
  ended(): void;
  /** Always reported, and last. */
  closed(): void;
}

export function cannotConnect(name: string, cause: unknown, why = messageOf(cause)): LinkError {
  return new LinkError("connect", `cannot connect to ${name}: ${why}`, { cause });
}

export function messageTooLarge(limit: number): LinkError {
  return new LinkError("protocol", `a message from the parent is over the limit of ${limit} bytes (maxMessageBytes)`);
}
