// The types by which a generated interface reaches a mirror's methods. There is no code in here.

import type { Break } from "./types.js";
import type { Value } from "./value.js";

/** The shape of the type `Api` in a generated file. */
export interface Api {
  model: unknown;
  /** `{ args, result }` for each name. */
  methods: object;
  /** `{ args, item }` for each name. */
  feeds: object;
  /** The type of the value, for each name. */
  signals: object;
}

/** Stands for the `Api` of a child that has no interface. Its names and paths are any strings. */
export interface Untyped extends Api {
  model: never;
}

/** The `api` of a generated file. */
export interface Interface<A> {
  /** The document, as JSON. */
  readonly document: string;
  /** Never there. It only carries the types. */
  readonly types?: A;
}

export interface InterfaceOptions<A> {
  /** The `api` of a generated file. It gives the child its types, and is checked against the parent's at each connect. */
  interface: Interface<A>;
  /** With this, a child is told of what would break it, and goes on. Without it, that is an `InterfaceError`. */
  onBreaks?: (breaks: readonly Break[]) => void;
}

/** The `only` option of a mirror that has an interface. */
export interface TypedView<A extends Api, Only extends string> {
  only?: Path<A["model"], Only>;
}

/** `string` without an interface, and `never` with one: it turns off the signatures that check nothing. */
export type IfUntyped<A extends Api> = [A["model"]] extends [never] ? string : never;

/** What a mirror of the view `Only` holds. A view can be absent. */
export type View<A extends Api, Only extends string> = Only extends "" ? A["model"] : At<A["model"], Only> | undefined;

export type Part<Of, Name> = Name extends keyof Of ? Of[Name] : never;

/** The parameters after a name. Arguments that may be null can be left out. */
export type ArgsOf<Function, Options> =
  null extends Part<Function, "args">
    ? [args?: Part<Function, "args">, options?: Options]
    : [args: Part<Function, "args">, options?: Options];

/**
 * The type at the JSON Pointer `P`. It includes `undefined` if the value may be missing, and is only that if no value
 * is ever there. Of a path that is just a `string`, nothing is known.
 */
export type At<T, P extends string> = string extends P
  ? Value | undefined
  : P extends ""
    ? T
    : P extends `/${infer Step}/${infer Rest}`
      ? At<Child<T, Unescaped<Step>>, `/${Rest}`>
      : P extends `/${infer Step}`
        ? Child<T, Unescaped<Step>>
        : undefined;

/** What may be written at `P`. */
export type Settable<T, P extends string> = Exclude<At<T, P>, undefined>;

/** `P` if it can lead to a value. Otherwise the paths that were possible where it went wrong, which an editor offers. */
export type Path<T, P extends string> = [T] extends [never]
  ? never
  : P extends unknown
    ? [At<T, P>] extends [undefined]
      ? NotMatching<Choices<T, P, "">, P>
      : P
    : never;

/** After a variable step a choice is a pattern, which could let the wrong path in. */
type NotMatching<Choice, P> = Choice extends unknown ? (P extends Choice ? never : Choice) : never;

type Choices<T, P extends string, Before extends string> = P extends `/${infer Step}/${infer Rest}`
  ? [Child<T, Unescaped<Step>>] extends [undefined]
    ? Before | `${Before}/${Steps<T>}`
    : Choices<Child<T, Unescaped<Step>>, `/${Rest}`, `${Before}/${Step}`>
  : Before | `${Before}/${Steps<T>}`;

/** The steps from `T` that can be named. */
type Steps<T> = T extends Uint8Array | readonly []
  ? never
  : T extends readonly unknown[]
    ? "0"
    : T extends object
      ? { [Key in keyof T]-?: `${number}` extends Key ? never : Key extends string ? Escaped<Key> : never }[keyof T]
      : never;

type Child<T, Step extends string> = T extends Uint8Array
  ? undefined
  : T extends readonly unknown[]
    ? Item<T, Step>
    : T extends object
      ? Step extends keyof T
        ? T[Step] | IfMayLack<T, Step>
        : string extends Step
          ? T[keyof T] | undefined
          : undefined
      : undefined;

/** `undefined`, unless `Step` is one literal key that `T` always has. */
type IfMayLack<T, Step extends string> =
  Record<never, never> extends Record<Step, unknown> ? undefined : T extends Record<Step, unknown> ? never : undefined;

type Item<T extends readonly unknown[], Step extends string> = Step extends `${number}`
  ? Step extends keyof T
    ? T[Step]
    : number extends T["length"]
      ? T[number] | undefined
      : `${number}` extends Step
        ? T[number] | undefined
        : undefined
  : undefined;

type Unescaped<Step extends string> = Replaced<Replaced<Step, "~1", "/">, "~0", "~">;
type Escaped<Key extends string> = Replaced<Replaced<Key, "~", "~0">, "/", "~1">;

type Replaced<Text extends string, Old extends string, New extends string> = Text extends `${infer Start}${Old}${infer End}`
  ? `${Start}${New}${Replaced<End, Old, New>}`
  : Text;
