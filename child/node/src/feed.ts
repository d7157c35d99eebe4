// The reader's end of a feed: a queue of items, and the credit that it returns for them.

import { onAbort } from "./abort.js";
import { CallError } from "./errors.js";
import type { Feed } from "./types.js";
import type { Value } from "./value.js";
import { Deferred, type Limit, startTimer } from "./wait.js";

/** How a reader speaks to the parent. */
export interface FeedSource {
  giveCredit(items: number): void;
  cancel(): void;
}

type Step = IteratorResult<Value, undefined>;

const DONE: Step = Object.freeze({ done: true, value: undefined });

export class FeedReader implements Feed<Value> {
  /** At most one of these two has anything in it. */
  readonly #items: Value[] = [];
  readonly #readers: Deferred<Step>[] = [];
  /** There while the parent may still send items. */
  #source: FeedSource | undefined;
  #hasEnded = false;
  /** Thrown once, after the items. */
  #failure: { error: unknown } | undefined;
  /** Items that were taken, and for which the parent has not had credit yet. */
  #owed = 0;
  #cancelTimer = (): void => {};
  readonly #ignoreAbort: () => void;

  constructor(
    readonly window: number,
    readonly limit: Limit,
  ) {
    this.#ignoreAbort = onAbort(limit.signal, () => this.#abandon({ error: limit.signal?.reason }));
  }

  attach(source: FeedSource): void {
    this.#source = source;
  }

  add(item: Value): void {
    this.#items.push(item);
    this.#serveReaders();
  }

  /** The parent, or the link, has ended the feed. The items that are queued are still read. */
  end(error: CallError | undefined): void {
    this.#source = undefined;
    this.#finish(error && { error });
  }

  close(): void {
    this.#abandon(undefined);
  }

  next(): Promise<Step> {
    const reader = new Deferred<Step>();
    if (this.#readers.push(reader) === 1) this.#serveReaders();
    return reader.promise;
  }

  return(): Promise<Step> {
    this.close();
    return Promise.resolve(DONE);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  /** Ends the feed from this side, and drops what is queued. */
  #abandon(failure: { error: unknown } | undefined): void {
    this.#source?.cancel();
    this.#source = undefined;
    this.#items.length = 0;
    this.#finish(failure);
  }

  #finish(failure: { error: unknown } | undefined): void {
    this.#hasEnded = true;
    this.#failure = failure;
    this.#serveReaders();
  }

  #serveReaders(): void {
    this.#cancelTimer();
    while (this.#readers.length > 0 && (this.#items.length > 0 || this.#hasEnded)) this.#serve(this.#readers.shift()!);
    if (this.#hasEnded && this.#items.length === 0) this.#ignoreAbort();
    if (this.#readers.length === 0) return;
    this.#cancelTimer = startTimer(this.limit.timeout, () => {
      this.#abandon({ error: new CallError("unknown", `the feed was cancelled: no item came in ${this.limit.timeout} ms`) });
    });
  }

  #serve(reader: Deferred<Step>): void {
    if (this.#items.length > 0) {
      reader.resolve({ done: false, value: this.#items.shift() as Value });
      this.#countTaken();
    } else if (this.#failure !== undefined) {
      reader.reject(this.#failure.error);
      this.#failure = undefined;
    } else {
      reader.resolve(DONE);
    }
  }

  /** Credit frees bytes too. So it goes whenever the queue is empty, or a parent at its limit of bytes would wait for ever. */
  #countTaken(): void {
    this.#owed++;
    if (2 * this.#owed < this.window && this.#items.length > 0) return;
    this.#source?.giveCredit(this.#owed);
    this.#owed = 0;
  }
}
