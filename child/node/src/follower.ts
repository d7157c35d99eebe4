// One link after another, until the child ends.

import { onAbort } from "./abort.js";
import { CallError, InterfaceError, LinkError } from "./errors.js";
import { FeedReader } from "./feed.js";
import { writeValue } from "./json-write.js";
import { LEAST_PATIENCE, Link } from "./link.js";
import { Replica } from "./replica.js";
import type { Requests } from "./requests.js";
import { readFeedOptions, readLimit, type Settings } from "./settings.js";
import type { Feed, FeedOptions, WaitOptions } from "./types.js";
import type { Value } from "./value.js";
import { Deferred, sleep } from "./wait.js";

const FIRST_PAUSE = 10;
/** The longest pause before the first snapshot, while the user's `connect` is waiting. */
const LONGEST_FIRST_PAUSE = 40;
const LONGEST_PAUSE = 1000;
/** How often `connect` gets its time anew, because this process was too busy to say hello. */
const MOST_FRESH_STARTS = 3;

export class Follower {
  readonly replica = new Replica();
  readonly #closed = new Deferred<void>();
  readonly #stop = new AbortController();
  /** Resolves at the first model, or at the end if there never is one. */
  readonly #settled = new Deferred<void>();
  #running: Promise<void> | undefined;
  #link: Link | undefined;
  #error: Error | undefined;
  #hasConnected = false;
  #firstDeadline = Infinity;
  #freshStarts = 0;

  constructor(readonly settings: Settings) {
    // A program need not wait for the end, and must not then die of an unhandled rejection.
    this.closed.catch(() => {});
    this.replica.stateListeners.add(() => {
      this.#hasConnected ||= this.replica.isConnected;
      this.#settled.resolve();
    });
  }

  get closed(): Promise<void> {
    return this.#closed.promise;
  }

  /** Why the child was lost, or else why its last link or try failed. */
  get error(): Error | undefined {
    return this.#error;
  }

  /** Where to send calls and proposals, while the parent is being followed. */
  get requests(): Requests | undefined {
    return this.replica.isConnected ? this.#link?.requests : undefined;
  }

  async connect(): Promise<void> {
    if (this.replica.hasEnded) throw this.endError();
    this.#running ??= this.#run();
    await this.#settled.promise;
    // A short-lived parent's model and goodbye can come in one read, and that is a success.
    if (this.#hasConnected && this.replica.state !== "lost") return;
    this.settings.signal?.throwIfAborted();
    throw this.endError();
  }

  async close(): Promise<void> {
    this.#stop.abort();
    this.#link?.sayGoodbye();
    this.#finish(undefined);
    this.#running ??= Promise.resolve(this.#closed.resolve());
    await this.#running;
  }

  async call(method: string, args: unknown, options: WaitOptions): Promise<Value> {
    if (typeof method !== "string") throw new TypeError("a method's name is a string");
    const limit = readLimit(options, this.settings);
    const argsJson = writeValue(args ?? null);
    return this.#liveRequests().call(writeValue(method), argsJson, limit);
  }

  /** A mistake in the arguments is thrown here. Every `CallError` comes from the feed, so one `try` catches all. */
  open(feed: string, args: unknown, options: FeedOptions): Feed<Value> {
    if (typeof feed !== "string") throw new TypeError("a feed's name is a string");
    const { window, limit } = readFeedOptions(options);
    const reader = new FeedReader(window, limit);
    const [feedJson, argsJson] = [writeValue(feed), writeValue(args ?? null)];
    try {
      this.#liveRequests().open(feedJson, argsJson, reader);
    } catch (error) {
      reader.end(error as CallError);
    }
    return reader;
  }

  #liveRequests(): Requests {
    const { requests } = this;
    if (requests !== undefined) return requests;
    throw new CallError("not-run", `the call was not sent: the ${this.settings.role} is ${this.replica.state}`, "not-live");
  }

  /** The error for a wait that the end has cut short. */
  endError(): Error {
    return this.#error ?? new LinkError("closed", `the ${this.settings.role} is closed`);
  }

  async #run(): Promise<void> {
    const { signal } = this.settings;
    const ignoreAbort = onAbort(signal, () => void this.close());
    try {
      if (!signal?.aborted) await this.#follow();
      this.#finish(undefined);
    } catch (error) {
      this.#finish(error as Error);
    }
    ignoreAbort();
    if (this.#error === undefined) {
      this.#closed.resolve();
    } else {
      this.#closed.reject(this.#error);
    }
  }

  async #follow(): Promise<void> {
    await this.settings.transport.prepare?.();
    this.#firstDeadline = performance.now() + this.settings.timeout;
    let pause = FIRST_PAUSE;
    while (!this.replica.hasEnded) {
      const followedFor = await this.#followOneLink();
      if (this.replica.hasEnded) return;
      // A link that fails as soon as it is up counts as one more failed try.
      if (followedFor > pause) pause = FIRST_PAUSE;
      await sleep(pause, this.#stop.signal);
      pause = Math.min(2 * pause, this.#hasConnected ? LONGEST_PAUSE : LONGEST_FIRST_PAUSE);
    }
  }

  /** Returns for how many milliseconds the parent was followed. */
  async #followOneLink(): Promise<number> {
    const { settings, replica } = this;
    const began = performance.now();
    const timeout = Math.max(this.#hasConnected ? settings.timeout : this.#firstDeadline - began, LEAST_PATIENCE);
    let channel;
    try {
      channel = await settings.transport.open({ timeout, signal: this.#stop.signal }, settings.maxMessageBytes);
    } catch (error) {
      this.#linkEnded(error as LinkError, false);
      return 0;
    }
    if (replica.hasEnded) {
      channel.destroy();
      return 0;
    }
    let followedFor = 0;
    const isHelloLate = performance.now() - began > LEAST_PATIENCE;
    this.#link = new Link(channel, settings, replica, (error) => {
      if (replica.isConnected) followedFor = performance.now() - began;
      const hasMissedParent = !this.#link?.isWelcomed && (isHelloLate || gaveUpOnHello(error));
      this.#link = undefined;
      this.#linkEnded(error, hasMissedParent);
    });
    await this.#link.run(timeout);
    return followedFor;
  }

  /** The state changes here, and not when the channel has closed, so that it is never falsely live. */
  #linkEnded(error: LinkError | undefined, hasMissedParent: boolean): void {
    if (this.#stop.signal.aborted) return;
    if (!this.#triesAgainAfter(error, hasMissedParent)) {
      this.#finish(error);
      return;
    }
    this.#error = error;
    if (this.#hasConnected) this.replica.setState("reconnecting");
  }

  /** `hasMissedParent` is true if the hello came so late that the parent may have stopped waiting for it. */
  #triesAgainAfter(error: LinkError | undefined, hasMissedParent: boolean): boolean {
    if (error instanceof InterfaceError) return false;
    if (this.#hasConnected) return this.settings.reconnect;
    if (error === undefined || !this.settings.transport.mayRetryAfter(error)) return false;
    if (hasMissedParent && this.#freshStarts++ < MOST_FRESH_STARTS) {
      this.#firstDeadline = performance.now() + this.settings.timeout;
      return true;
    }
    return error.kind === "connect" && performance.now() < this.#firstDeadline;
  }

  /** Only the first end counts. */
  #finish(error: Error | undefined): void {
    if (this.replica.hasEnded) return;
    this.#error = error;
    this.replica.setState(error === undefined ? "closed" : "lost");
  }
}

/** A parent's refusal names the limit that was passed. */
function gaveUpOnHello(error: LinkError | undefined): boolean {
  return error?.kind === "refused" && error.message.includes("`hello_timeout`");
}
