// Writes a user's values in the JSON format. Whatever a parent could not read is an error here, since
// the parent would end the link for it.

import { isBytes, toBase64 } from "./bytes.js";
import { pointer } from "./pointer.js";
import { Float, GREATEST_INTEGER, LEAST_INTEGER } from "./value.js";

/** A parent's default limit on the levels in a value. */
const NESTING = 128;
const ESCAPES = ["$bytes", "$float", "$map"];

/** Throws a `TypeError` or a `RangeError`, with the place, for what is not a value. */
export function writeValue(value: unknown): string {
  return write(value, []);
}

function write(value: unknown, path: (string | number)[]): string {
  if (value === null || typeof value === "boolean") return String(value);
  if (typeof value === "string") return writeText(value, path);
  if (typeof value === "number") {
    return Number.isSafeInteger(value) && !Object.is(value, -0) ? String(value) : writeFloat(value);
  }
  if (typeof value === "bigint") {
    if (value >= LEAST_INTEGER && value <= GREATEST_INTEGER) return String(value);
    throw new RangeError(`the integer${place(path)} does not fit 128 bits`);
  }
  if (value instanceof Float && typeof value.value === "number") return writeFloat(value.value);
  if (isBytes(value)) return `{"$bytes":"${toBase64(value)}"}`;

  if (path.length >= NESTING) {
    throw new RangeError(`the value holds itself, or its nesting is over the limit of ${NESTING} levels`);
  }
  // Unlike `map`, `Array.from` visits the holes in an array.
  if (Array.isArray(value)) return `[${Array.from(value, (item, at) => writeChild(item, path, at)).join(",")}]`;
  if (typeof value !== "object") throw notAValue(path, typeof value, "use null, a boolean, a number, a string, an array or an object");
  if (builtInClassOf(value) === "Date") checkDate(value as Date, path);
  const json = hasToJson(value) ? value.toJSON(String(path.at(-1) ?? "")) : value;
  if (json !== value) return write(json, path);
  if (!isPlainObject(value)) checkInstance(value, path);
  return writeMap(value, path);
}

/** A plain object's hidden properties are never looked at. */
function hasToJson(object: object): object is { toJSON(key: string): unknown } {
  if (typeof (object as { toJSON?: unknown }).toJSON !== "function") return false;
  return !isPlainObject(object) || Object.prototype.propertyIsEnumerable.call(object, "toJSON");
}

/** `toJSON` gives null for an invalid date, and six digits for a year that RFC 3339 cannot spell. */
function checkDate(date: Date, path: readonly (string | number)[]): void {
  const year = date.getUTCFullYear();
  if (!(year >= 0 && year <= 9999)) throw new RangeError(`the date${place(path)} is invalid, or not in the years 0 to 9999`);
}

/** An instance is sent as its own properties. Throws for one whose content is elsewhere, and would be lost. */
function checkInstance(instance: object, path: readonly (string | number)[]): void {
  const builtIn = builtInClassOf(instance);
  if (builtIn !== "Object" || Symbol.iterator in instance) {
    const name = builtIn === "Object" ? "an iterable" : `an instance of ${builtIn}`;
    throw notAValue(path, name, "copy its content into an array, a Uint8Array or a plain object");
  }
  if (Object.keys(instance).length === 0) {
    throw notAValue(path, "an instance of a class with no public property", "give the class a toJSON method");
  }
}

/** The name of the built-in class, such as Map, Date or Error, that the object's class is or extends; else "Object". */
function builtInClassOf(object: object): string {
  return Object.prototype.toString.call(object).slice("[object ".length, -1);
}

function notAValue(path: readonly (string | number)[], what: string, advice: string): TypeError {
  return new TypeError(`the value${place(path)} is ${what}: ${advice}`);
}

function writeChild(value: unknown, path: (string | number)[], step: string | number): string {
  path.push(step);
  const text = write(value, path);
  path.pop();
  return text;
}

function writeMap(object: object, path: (string | number)[]): string {
  // An optional property that is undefined is left out, as by `JSON.stringify`.
  const entries = Object.entries(object).filter(([, value]) => value !== undefined);
  const map = `{${entries.map(([key, value]) => `${writeText(key, path)}:${writeChild(value, path, key)}`).join(",")}}`;
  const looksLikeEscape = entries.length === 1 && entries.every(([key]) => ESCAPES.includes(key));
  return looksLikeEscape ? `{"$map":${map}}` : map;
}

function writeText(text: string, path: (string | number)[]): string {
  if (/\p{Surrogate}/u.test(text)) throw new TypeError(`the text${place(path)} has half of a surrogate pair`);
  return JSON.stringify(text);
}

function writeFloat(value: number): string {
  return Number.isFinite(value) ? floatText(value) : `{"$float":"${value}"}`;
}

/** A finite float as the protocol spells it: `2.0`, `-0.0`, `1e16`, `1.5e-5`. */
export function floatText(value: number): string {
  if (value === 0) return Object.is(value, -0) ? "-0.0" : "0.0";
  const size = Math.abs(value);
  if (size >= 1e16 || size < 1e-4) return value.toExponential().replace("+", "");
  return Number.isInteger(value) ? `${value}.0` : String(value);
}

function isPlainObject(value: object): boolean {
  // Not compared with `Object.prototype`, which differs in each `vm` context.
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function place(path: readonly (string | number)[]): string {
  return path.length === 0 ? "" : ` at ${pointer(...path)}`;
}
