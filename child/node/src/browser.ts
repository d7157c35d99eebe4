// The entry `pipemirror/browser`: children in a page, on a WebSocket or a message port.

import { Child } from "./child.js";
import { Follower } from "./follower.js";
import { MirrorCore } from "./mirror.js";
import { readSettings } from "./settings.js";
import type { Api, InterfaceOptions, TypedView, Untyped } from "./typed.js";
import type { LinkOptions, ViewOptions } from "./types.js";
import { URL_OR_PORT, type WebOptions } from "./web/options.js";
import type { Value } from "./value.js";

export * from "./common.js";
export type { Port } from "./web/port.js";

export type CallerOptions = WebOptions & LinkOptions;
export type MirrorOptions = CallerOptions & ViewOptions;

/** A copy of a parent's model that follows its commits. Without an interface, `T` describes the model, and is not checked. */
export class Mirror<T = Value, A extends Api = Untyped, Only extends string = ""> extends MirrorCore<T, A, Only> {
  /** Does not connect yet, so that listeners can be added which miss nothing. */
  constructor(options: CallerOptions & InterfaceOptions<A> & InterfaceOptions<{ model: T }> & TypedView<A, Only>);
  /** Does not connect yet, so that listeners can be added which miss nothing. */
  constructor(options: MirrorOptions);
  constructor(options: MirrorOptions) {
    super(new Follower(readSettings("mirror", options, URL_OR_PORT)));
  }

  /** Resolves once the interface has been checked, and the mirror holds the model. Rejects with a `LinkError`. */
  static connect<A extends Api, Only extends string = "">(
    options: CallerOptions & InterfaceOptions<A> & TypedView<A, Only>,
  ): Promise<Mirror<A["model"], A, Only>>;
  /** Resolves once the mirror holds the model. Rejects with a `LinkError`. */
  static connect<T = Value>(options: MirrorOptions): Promise<Mirror<T>>;
  static async connect(options: MirrorOptions): Promise<unknown> {
    return new Mirror(options).connect();
  }
}

/** Calls a parent's methods, and opens its feeds. It is sent no model and no signals, and is not counted as a child. */
export class Caller<A extends Api = Untyped> extends Child<A> {
  /** Resolves once the interface has been checked. Rejects with a `LinkError`. */
  static connect<A extends Api>(options: CallerOptions & InterfaceOptions<A>): Promise<Caller<A>>;
  /** Rejects with a `LinkError`. */
  static connect(options: CallerOptions): Promise<Caller>;
  static async connect(options: CallerOptions): Promise<unknown> {
    const follower = new Follower(readSettings("caller", options, URL_OR_PORT));
    await follower.connect();
    return new Caller(follower);
  }
}
