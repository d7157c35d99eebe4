import { areBytesEqual } from "./bytes.js";

/** A model, or a part of one. An integer is a `bigint` only if a `number` cannot hold it exactly. */
export type Value =
  | null
  | boolean
  | number
  | bigint
  | string
  | Uint8Array
  | readonly Value[]
  | { readonly [key: string]: Value };

/** A number that is sent as a float even if it is whole: `new Float(2)` is `2.0`. */
export class Float {
  constructor(readonly value: number) {}
}

/** Whether two values have the same content. Shared parts are not looked into. */
export function isEqual(a: Value | undefined, b: Value | undefined): boolean {
  if (Object.is(a, b)) return true;
  if (typeof a !== "object" || typeof b !== "object" || a === null || b === null) return false;
  if (a instanceof Uint8Array || b instanceof Uint8Array) {
    return a instanceof Uint8Array && b instanceof Uint8Array && areBytesEqual(a, b);
  }
  if (isList(a) || isList(b)) {
    return isList(a) && isList(b) && a.length === b.length && a.every((item, at) => isEqual(item, b[at]));
  }
  const keys = Object.keys(a);
  const otherKeys = Object.keys(b);
  return keys.length === otherKeys.length && keys.every((key, at) => key === otherKeys[at] && isEqual(a[key], b[key]));
}

/** A copy that shares nothing with the value, and in which nothing is frozen. */
export function copyOf(value: Value): Value {
  if (typeof value !== "object" || value === null) return value;
  if (value instanceof Uint8Array) return new Uint8Array(value);
  if (isList(value)) return value.map(copyOf);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, copyOf(item)]));
}

function isList(value: Value): value is readonly Value[] {
  return Array.isArray(value);
}

export const LEAST_INTEGER = -(2n ** 127n);
export const GREATEST_INTEGER = 2n ** 128n - 1n;
