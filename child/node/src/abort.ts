// Listens to a user's `AbortSignal`.

/**
 * A signal gets one listener of ours, however many actions depend on it. Node takes more than ten for a leak,
 * and warns. Raising that limit would hide the user's own leaks.
 */
const listening = new WeakMap<AbortSignal, { listener: () => void; entries: Set<{ action: () => void }> }>();

/** Runs `action` when the signal is aborted, unless the returned function is called first. */
export function onAbort(signal: AbortSignal | undefined, action: () => void): () => void {
  if (signal === undefined) return () => {};
  if (!listening.has(signal)) {
    const entries = new Set<{ action: () => void }>();
    const listener = (): void => entries.forEach((entry) => entry.action());
    listening.set(signal, { listener, entries });
    signal.addEventListener("abort", listener);
  }
  const { listener, entries } = listening.get(signal)!;
  const entry = { action };
  entries.add(entry);
  return () => {
    if (!entries.delete(entry) || entries.size > 0) return;
    listening.delete(signal);
    signal.removeEventListener("abort", listener);
  };
}
