// Timers, and waits that a timeout or an AbortSignal can end.

/** `setTimeout` fires at once for anything longer. */
const LONGEST_TIMER = 2 ** 31 - 1;

export function checkTimeout(name: string, milliseconds: number): number {
  if (typeof milliseconds !== "number" || !(milliseconds >= 0)) {
    throw new RangeError(`${name} must be a number of milliseconds from 0 up, or Infinity`);
  }
  return milliseconds;
}

/** Runs `action` after any time, even `Infinity`. Returns a function that cancels it. */
export function startTimer(milliseconds: number, action: () => void): () => void {
  let timer: NodeJS.Timeout | undefined;
  let immediate: NodeJS.Immediate | undefined;
  const arm = (left: number): void => {
    if (left > LONGEST_TIMER) {
      timer = setTimeout(arm, LONGEST_TIMER, left - LONGEST_TIMER);
      return;
    }
    // Timers run before sockets are read. If this process was busy, the answer may be there already,
    // so the socket gets its turn first.
    timer = setTimeout(() => {
      immediate = setImmediate(action);
    }, left);
  };
  if (milliseconds !== Infinity) arm(Math.max(milliseconds, 0));
  return () => {
    clearTimeout(timer);
    clearImmediate(immediate);
  };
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
  signal?.addEventListener("abort", abort);
  const cancelTimer = startTimer(timeout, () => deferred.reject(timedOut()));
  try {
    return await deferred.promise;
  } finally {
    cancelTimer();
    signal?.removeEventListener("abort", abort);
  }
}
