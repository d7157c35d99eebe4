// The entry `pipemirror/react`: hooks for a mirror from either of the other entries.

import { useCallback, useEffect, useInsertionEffect, useMemo, useRef, useState, useSyncExternalStore } from "react";

import { type ControlStatus, ControlStore } from "./control.js";
import { writeValue } from "./json-write.js";
import { warnOfMissed } from "./listeners.js";
import type { MirrorCore } from "./mirror.js";
import type { Api, ArgsOf, At, Part, Path, Settable, View } from "./typed.js";
import type { Feed, SignalOptions, State } from "./types.js";
import type { Value } from "./value.js";

export type { ControlStatus };

/** A mirror that has no interface. Inside the hooks every mirror is taken for one. */
type AnyMirror = MirrorCore<unknown>;

/** The value at a JSON Pointer. The component renders when that changes, and not for other commits. */
export function useValue<A extends Api, Only extends string, P extends string>(
  mirror: MirrorCore<unknown, A, Only>,
  path: Path<View<A, Only>, P>,
): At<View<A, Only>, P>;
/** The value at a JSON Pointer. The component renders when that changes, and not for other commits. */
export function useValue<T = Value>(mirror: AnyMirror, path: string): T | undefined;
export function useValue(mirror: AnyMirror, path: string): unknown {
  const subscribe = useCallback((notify: () => void) => mirror.watch(path, notify), [mirror, path]);
  const read = (): unknown => mirror.get(path);
  return useSyncExternalStore(subscribe, read, read);
}

/** The mirror's `state`. Unless it is `live` or `absent`, the values are stale, and `mirror.error` says why. */
export function useLinkState(mirror: Pick<AnyMirror, "state" | "onState">): State {
  const subscribe = useCallback((notify: () => void) => mirror.onState(notify), [mirror]);
  const read = (): State => mirror.state;
  return useSyncExternalStore(subscribe, read, read);
}

export type SignalHookOptions = Pick<SignalOptions, "onMissed">;

/** Calls the listener of the latest render with each signal of this name, while the component is mounted. */
export function useSignal<A extends Api, Only extends string, Name extends keyof A["signals"] & string>(
  mirror: MirrorCore<unknown, A, Only>,
  name: Name,
  listener: (value: A["signals"][Name]) => void,
  options?: SignalHookOptions,
): void;
/** Calls the listener of the latest render with each signal of this name, while the component is mounted. */
export function useSignal<Payload = Value>(
  mirror: AnyMirror,
  name: string,
  listener: (value: Payload) => void,
  options?: SignalHookOptions,
): void;
export function useSignal(mirror: AnyMirror, name: string, listener: (value: unknown) => void, options: SignalHookOptions = {}): void {
  const latest = useLatest({ listener, onMissed: options.onMissed ?? (() => warnOfMissed(name)) });
  useEffect(
    () => mirror.onSignal(name, (value) => latest.current.listener(value), { onMissed: () => latest.current.onMissed() }),
    [mirror, name, latest],
  );
}

export interface FeedHookOptions {
  /** How many of the latest items `items` holds: 1. */
  keep?: number;
  /** While this is false, the feed is closed. */
  enabled?: boolean;
}

export interface FeedState<Item> {
  /** The latest item. */
  readonly item: Item | undefined;
  /** The latest items, oldest first. */
  readonly items: readonly Item[];
  /** Whether the feed has ended, with or without an error. */
  readonly done: boolean;
  readonly error: Error | undefined;
}

const NO_ITEMS: FeedState<never> = { item: undefined, items: [], done: false, error: undefined };

/** Keeps a feed open while the component is mounted. It starts anew when the arguments change, and when the link comes back. */
export function useFeed<A extends Api, Only extends string, Name extends keyof A["feeds"] & string>(
  mirror: MirrorCore<unknown, A, Only>,
  feed: Name,
  ...rest: ArgsOf<A["feeds"][Name], FeedHookOptions>
): FeedState<Part<A["feeds"][Name], "item">>;
/** Keeps a feed open while the component is mounted. It starts anew when the arguments change, and when the link comes back. */
export function useFeed<Item = Value>(mirror: AnyMirror, feed: string, args?: unknown, options?: FeedHookOptions): FeedState<Item>;
export function useFeed(mirror: AnyMirror, feed: string, args?: unknown, options: FeedHookOptions = {}): FeedState<unknown> {
  const { keep = 1, enabled = true } = options;
  if (!(keep >= 1)) throw new RangeError("keep must be 1 or more");
  // Arguments are compared by content, since each render makes new objects.
  const argsJson = writeValue(args ?? null);
  const request = useMemo(() => ({ mirror, feed, args, enabled }), [mirror, feed, argsJson, enabled]);
  const latestKeep = useLatest(keep);
  const [shown, setShown] = useState<{ request: object; state: FeedState<unknown> }>();

  useEffect(() => {
    if (!request.enabled) return undefined;
    let reader: Feed<unknown> | undefined;
    let wasConnected = false;
    const openIfConnected = (): void => {
      const isConnected = mirror.state === "live" || mirror.state === "absent";
      if (isConnected && !wasConnected) {
        reader?.close();
        const opened = (reader = mirror.open(feed, request.args));
        setShown(undefined);
        void readFeed(opened, latestKeep, (state) => {
          if (reader === opened) setShown({ request, state });
        });
      }
      wasConnected = isConnected;
    };
    const unsubscribe = mirror.onState(openIfConnected);
    openIfConnected();
    return () => {
      unsubscribe();
      reader?.close();
      reader = undefined;
    };
  }, [mirror, feed, request, latestKeep]);
  return shown?.request === request ? shown.state : NO_ITEMS;
}

async function readFeed(feed: Feed<unknown>, keep: { current: number }, show: (state: FeedState<unknown>) => void): Promise<void> {
  let state: FeedState<unknown> = NO_ITEMS;
  try {
    for await (const item of feed) {
      state = { ...state, item, items: [...state.items, item].slice(-keep.current) };
      show(state);
    }
    show({ ...state, done: true });
  } catch (error) {
    show({ ...state, done: true, error: error as Error });
  }
}

export type Control<Shown, Written> = [value: Shown, set: (value: Written) => void, status: ControlStatus];

/**
 * The value at a JSON Pointer, and a function that writes it, for a slider or a text field. It shows the user's own
 * value until the parent has answered, and then the parent's. It writes by a proposal, or else through `send`.
 */
export function useControl<A extends Api, Only extends string, P extends string>(
  mirror: MirrorCore<unknown, A, Only>,
  path: Path<View<A, Only>, P>,
  send?: (value: Settable<View<A, Only>, P>) => Promise<unknown>,
): Control<At<View<A, Only>, P>, Settable<View<A, Only>, P>>;
/**
 * The value at a JSON Pointer, and a function that writes it, for a slider or a text field. It shows the user's own
 * value until the parent has answered, and then the parent's. It writes by a proposal, or else through `send`.
 */
export function useControl<T = Value>(mirror: AnyMirror, path: string, send?: (value: T) => Promise<unknown>): Control<T | undefined, T>;
export function useControl(mirror: AnyMirror, path: string, send?: (value: never) => Promise<unknown>): Control<unknown, never> {
  const control = useMemo(() => new ControlStore(mirror, path), [mirror, path]);
  const latestSend = useLatest(send);
  const { value, status } = useSyncExternalStore(control.subscribe, control.read, control.read);
  const set = useCallback((written: never) => control.set(written, latestSend.current), [control, latestSend]);
  return [value, set, status];
}

/** What the latest render was given, for a callback that outlives renders. */
function useLatest<T>(value: T): { readonly current: T } {
  const latest = useRef(value);
  useInsertionEffect(() => {
    latest.current = value;
  });
  return latest;
}
