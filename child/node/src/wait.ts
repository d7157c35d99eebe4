// Timers, and waits that a timeout or an AbortSignal can end.

import { onAbort } from "./abort.js";
import { afterEvents } from "./host.js";

/** `setTimeout` fires at once for anything longer. */
const LONGEST_TIMER = 2 ** 31 - 1;

/** A timer that fires later than this shows that the event loop was held up. */
const NOTABLY_LATE = 20;
/** How long, and how often, a timer that was held up is put off. */
const LONGEST_GRACE = 1000;
const MOST_GRACES = 3;

export function checkTimeout(name: string, milliseconds: number): number {
  if (typeof milliseconds !== "number" || !(milliseconds >= 0)) {
    throw new RangeError(`${name} must be a number of milliseconds from 0 up, or Infinity`);
  }
  return milliseconds;
}

/**
 * Runs `action` after any time, even `Infinity`. Returns a function that cancels it.
 *
 * Timers run before sockets are read, so after a busy spell the answer may be there, unread. The action therefore
 * always leaves the sockets one turn. A long answer needs more, because the parent writes the rest only when the
 * start has been read. So a timer that fires late is put off for as long again.
 */
export function startTimer(milliseconds: number, action: () => void): () => void {
  let timer: ReturnType<typeof setTimeout> | undefined;
  let isCancelled = false;
  let gracesLeft = MOST_GRACES;
  const arm = (left: number): void => {
    const due = performance.now() + left;
    timer = left > LONGEST_TIMER ? setTimeout(arm, LONGEST_TIMER, left - LONGEST_TIMER) : setTimeout(expire, left, due);
  };
  const expire = (due: number): void => {
    const late = performance.now() - due;
    if (late > NOTABLY_LATE && gracesLeft-- > 0) {
      arm(Math.min(late, LONGEST_GRACE));
    } else {
      afterEvents(() => {
        if (!isCancelled) action();
      });
    }
  };
  if (milliseconds !== Infinity) arm(Math.max(milliseconds, 0));
  return () => {
    clearTimeout(timer);
    isCancelled = true;
  };
}

/** Resolves after this long, or as soon as the signal is aborted. */
export function sleep(milliseconds: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer);
      ignoreAbort();
      resolve();
    };
    const timer = setTimeout(wake, milliseconds);
    const ignoreAbort = onAbort(signal, wake);
  });
}

/** A promise, with the means to settle it. */
export class Deferred<T> {
  resolve!: (value: T) => void;
  reject!: (error: unknown) => void;
  readonly promise = new Promise<T>((resolve, reject) => {
    this.resolve = resolve;
    this.reject = reject;
  });
}

export interface Limit {
  timeout: number;
  signal: AbortSignal | undefined;
}

/** Waits for `deferred`, and rejects it at the timeout or the abort. It leaves no timer or listener behind. */
export async function waitWithin<T>(deferred: Deferred<T>, limit: Limit, timedOut: () => Error): Promise<T> {
  const { timeout, signal } = limit;
  const abort = (): void => deferred.reject(signal?.reason);
  if (signal?.aborted) abort();
  const ignoreAbort = onAbort(signal, abort);
  const cancelTimer = startTimer(timeout, () => deferred.reject(timedOut()));
  try {
    return await deferred.promise;
  } finally {
    cancelTimer();
    ignoreAbort();
  }
}

/** Settles as `promise` does, unless the signal is aborted first. */
export function untilAborted<T>(promise: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const ignoreAbort = onAbort(signal, () => reject(signal.reason as Error));
    void promise.then(resolve, reject).finally(ignoreAbort);
  });
}
