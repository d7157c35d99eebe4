// The public types that have no code.

import type { Value } from "./value.js";

/** Whether a mirror can be relied on. `closed` and `lost` are final. */
export type State = "connecting" | "live" | "reconnecting" | "absent" | "closed" | "lost";

/** The options of every child, wherever it connects to. */
export interface LinkOptions {
  /** Milliseconds for connecting, and the default for every other wait: 5,000. `Infinity` is for ever. */
  timeout?: number;
  /** Connect again whenever the link ends. */
  reconnect?: boolean;
  /** Ping a parent that is silent for this many milliseconds, and give it up after three times as long. */
  heartbeat?: number;
  /** The most bytes in one message from the parent: 256 MiB. */
  maxMessageBytes?: number;
  /** The most bytes in one call or proposal: 16 MiB. It should be the parent's `child_message_bytes`. */
  maxRequestBytes?: number;
  /** Closes the link, or stops connecting. */
  signal?: AbortSignal;
}

export interface ViewOptions {
  /** A JSON Pointer: mirror just this subtree. It cannot pass through a list. */
  only?: string;
}

export interface WaitOptions {
  /** Milliseconds, or `Infinity`. The default is the `timeout` that was given for connecting. */
  timeout?: number;
  /** Ends the wait, which then rejects with the signal's reason. */
  signal?: AbortSignal;
}

export interface ProposeOptions extends WaitOptions {
  /** The mirror's `basis` when the values that the edit depends on were read. The default is now. */
  basis?: Basis;
}

export interface SetOptions<Written> extends WaitOptions {
  /** Makes the write in place of a proposal, usually by calling a method. `timeout` does not apply to it. */
  send?: ((value: Written) => Promise<unknown>) | undefined;
}

export interface FeedOptions {
  /** How many items the parent may send ahead of the reader: 256. */
  window?: number;
  /** The most milliseconds to wait for each item. The default is for ever. */
  timeout?: number;
  /** Cancels the feed, which then throws the signal's reason. */
  signal?: AbortSignal;
}

/** The items of a feed, for `for await`. It throws a `CallError`, after the last item, unless the feed has finished. */
export interface Feed<Item> extends AsyncIterableIterator<Item> {
  /** Cancels the feed, as leaving the loop does. A loop that is waiting for an item ends. */
  close(): void;
}

export interface ListenOptions {
  /** Removes the listener. */
  signal?: AbortSignal;
}

export interface SignalOptions extends ListenOptions {
  /** Called where signals of this name are missing. The default is a warning. */
  onMissed?: () => void;
}

/** Removes a listener. */
export type Unsubscribe = () => void;

/** One state of one run of a parent. */
export interface Basis {
  readonly epoch: number | undefined;
  readonly seq: number;
}

/** A step of a proposal. A `value` may also hold a `Float`, a `Date`, an instance of a class, or anything with `toJSON`. */
export type Operation =
  | { op: "set" | "include" | "exclude"; path: string; value: unknown }
  | { op: "insert"; path: string; at?: number | "sorted"; value: unknown }
  | { op: "remove" | "claim"; path: string }
  | { op: "splice"; path: string; at: number; delete: number; value: string | Uint8Array | readonly unknown[] }
  | { op: "move"; path: string; from: number; to: number };

/** A step of an RFC 6902 patch. */
export type PatchOperation =
  | { op: "add" | "replace"; path: string; value: Value }
  | { op: "remove"; path: string }
  | { op: "move"; from: string; path: string };

/** A commit or a snapshot. */
export interface Change {
  readonly seq: number;
  /** Turns the value before into the value after. A snapshot's has one step, at the root. */
  readonly patch: readonly PatchOperation[];
}

/** A proposal that was allowed. */
export interface Verdict {
  readonly seq: number;
  readonly changed: boolean;
}

export interface Fault {
  readonly path: string;
  readonly message: string;
}

/** A place where the parent's interface differs from the child's, in a way that would break the child. */
export interface Break {
  readonly place: string;
  readonly message: string;
}

/** The outcome of comparing the child's interface with the parent's. */
export interface InterfaceCheck {
  readonly breaks: readonly Break[];
  /** The places that passed because they could not be compared. */
  readonly uncompared: readonly string[];
}

/** The parent's dirty flag and validation errors. */
export interface Status {
  readonly changed: boolean;
  readonly errors: readonly Fault[];
}
