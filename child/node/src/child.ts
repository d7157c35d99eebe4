import type { Follower } from "./follower.js";
import type { Api, ArgsOf, IfUntyped, Part, Untyped } from "./typed.js";
import type { Feed, FeedOptions, InterfaceCheck, State, WaitOptions } from "./types.js";
import type { Value } from "./value.js";

/** What a caller and a mirror both do, however they reach their parent. */
export abstract class Child<A extends Api = Untyped> {
  readonly #follower: Follower;

  protected constructor(follower: Follower) {
    this.#follower = follower;
  }

  get state(): State {
    return this.#follower.replica.state;
  }

  /** The names of the methods that this child may call. */
  get methods(): readonly string[] {
    return this.#follower.replica.methods;
  }

  /** The names of the feeds that this child may open. */
  get feeds(): readonly string[] {
    return this.#follower.replica.feeds;
  }

  /** The outcome of the last check, if this child has an interface. */
  get interfaceCheck(): InterfaceCheck | undefined {
    return this.#follower.replica.interfaceCheck;
  }

  /** Resolves after a goodbye from either side, and rejects with a `LinkError` if the link is lost. */
  get closed(): Promise<void> {
    return this.#follower.closed;
  }

  /** Runs a method, at most once. A mirror then shows every commit made before the reply. Rejects with a `CallError`. */
  call<Name extends keyof A["methods"] & string>(
    method: Name,
    ...rest: ArgsOf<A["methods"][Name], WaitOptions>
  ): Promise<Part<A["methods"][Name], "result">>;
  /** Runs a method, at most once. A mirror then shows every commit made before the reply. Rejects with a `CallError`. */
  call<Result = Value>(method: IfUntyped<A>, args?: unknown, options?: WaitOptions): Promise<Result>;
  call(method: string, args?: unknown, options: WaitOptions = {}): Promise<unknown> {
    return this.#follower.call(method, args, options);
  }

  /** Opens a feed, for `for await`. With each item, a mirror shows every commit made before it. */
  open<Name extends keyof A["feeds"] & string>(
    feed: Name,
    ...rest: ArgsOf<A["feeds"][Name], FeedOptions>
  ): Feed<Part<A["feeds"][Name], "item">>;
  /** Opens a feed, for `for await`. With each item, a mirror shows every commit made before it. */
  open<Item = Value>(feed: IfUntyped<A>, args?: unknown, options?: FeedOptions): Feed<Item>;
  open(feed: string, args?: unknown, options: FeedOptions = {}): Feed<unknown> {
    return this.#follower.open(feed, args, options);
  }

  /** Says goodbye. The child is closed at once, and the promise resolves when its connection is. */
  close(): Promise<void> {
    return this.#follower.close();
  }
}
