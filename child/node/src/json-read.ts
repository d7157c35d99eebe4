// Reads the JSON format exactly. `JSON.parse` would round large integers, confuse `2` with `2.0`, and
// reorder keys.

import { fromBase64 } from "./bytes.js";
import { protocolError } from "./errors.js";
import { FloatNode, ListNode, MapNode, type Tree } from "./tree.js";
import { GREATEST_INTEGER, LEAST_INTEGER } from "./value.js";

/** Far more levels than a parent allows by default, and far fewer than would overflow the stack. */
export const DEEPEST = 600;

const NUMBER = /-?(?:0|[1-9][0-9]*)(\.[0-9]+)?([eE][+-]?[0-9]+)?/y;
const LONGEST_INTEGER = String(LEAST_INTEGER).length;
const USUAL_NAN = 0x7ff8000000000000n;
const WORDS = [null, true, false];

/** Parses one line. Escapes such as `$bytes` are left as maps, for `resolveEscapes`. */
export function parseJson(text: string): Tree {
  return new Parser(text).whole();
}

class Parser {
  #at = 0;

  constructor(readonly text: string) {}

  whole(): Tree {
    const tree = this.#value(0);
    if (this.#peek() !== undefined) this.#fail("the end of the line");
    return tree;
  }

  #value(depth: number): Tree {
    if (depth > DEEPEST) throw protocolError(`its nesting is over the limit of ${DEEPEST} levels`);
    if (this.#peek() === '"') return this.#string();
    if (this.#take("{")) return this.#map(depth);
    if (this.#take("[")) return this.#list(depth);
    return this.#scalar();
  }

  #map(depth: number): MapNode {
    const map = new MapNode();
    if (this.#take("}")) return map;
    do {
      const key = this.#string();
      if (map.values.has(key)) this.#fail("a key that is not repeated");
      this.#expect(":");
      map.values.set(key, this.#value(depth + 1));
    } while (this.#take(","));
    this.#expect("}");
    return map;
  }

  #list(depth: number): ListNode {
    const list = new ListNode([]);
    if (this.#take("]")) return list;
    do {
      list.items.push(this.#value(depth + 1));
    } while (this.#take(","));
    this.#expect("]");
    return list;
  }

  #string(): string {
    if (this.#peek() !== '"') this.#fail("a string");
    let end = this.#at + 1;
    while (end < this.text.length && this.text[end] !== '"') end += this.text[end] === "\\" ? 2 : 1;
    try {
      // This also copies it, where a slice would keep the whole line in memory.
      const string = JSON.parse(this.text.slice(this.#at, end + 1)) as string;
      this.#at = end + 1;
      return string;
    } catch {
      return this.#fail("a valid string");
    }
  }

  #scalar(): Tree {
    NUMBER.lastIndex = this.#at;
    const match = NUMBER.exec(this.text);
    if (match === null) return this.#word();
    const [digits, fraction, exponent] = match;
    this.#at += digits.length;
    const number = Number(digits);
    if (fraction !== undefined || exponent !== undefined) return new FloatNode(number);
    // Adding 0 turns -0 into 0.
    if (Number.isSafeInteger(number)) return number + 0;
    if (digits.length <= LONGEST_INTEGER) {
      const integer = BigInt(digits);
      if (integer >= LEAST_INTEGER && integer <= GREATEST_INTEGER) return integer;
    }
    return this.#fail("an integer of at most 128 bits");
  }

  #word(): Tree {
    const word = WORDS.find((word) => this.text.startsWith(String(word), this.#at));
    if (word === undefined) this.#fail("a value");
    this.#at += String(word).length;
    return word;
  }

  /** The next character that is not blank. */
  #peek(): string | undefined {
    let next = this.text[this.#at];
    while (next === " " || next === "\t" || next === "\r") next = this.text[++this.#at];
    return next;
  }

  #take(character: string): boolean {
    if (this.#peek() !== character) return false;
    this.#at++;
    return true;
  }

  #expect(character: string): void {
    if (!this.#take(character)) this.#fail(`"${character}"`);
  }

  #fail(expected: string): never {
    throw protocolError(`expected ${expected} at column ${this.#at + 1} of a line of JSON`);
  }
}

/** Turns `$bytes`, `$float` and `$map` into what they stand for. It changes `tree`. */
export function resolveEscapes(tree: Tree): Tree {
  if (tree instanceof ListNode) tree.items = tree.items.map(resolveEscapes);
  if (!(tree instanceof MapNode)) return tree;
  const onlyKey = tree.values.size === 1 ? tree.keys()[0] : undefined;
  if (onlyKey === "$bytes") return readBytes(tree.values.get(onlyKey));
  if (onlyKey === "$float") return readFloat(tree.values.get(onlyKey));
  const map = onlyKey === "$map" ? tree.values.get(onlyKey) : tree;
  if (!(map instanceof MapNode)) throw protocolError("a $map holds no map");
  for (const [key, value] of map.values) {
    if (typeof value === "object") map.values.set(key, resolveEscapes(value));
  }
  return map;
}

function readBytes(text: Tree | undefined): Uint8Array {
  const bytes = typeof text === "string" ? fromBase64(text) : undefined;
  if (bytes === undefined) throw protocolError("a $bytes holds no base64");
  return bytes;
}

function readFloat(text: Tree | undefined): FloatNode {
  if (text === "NaN") return new FloatNode(NaN, USUAL_NAN);
  if (text === "Infinity" || text === "-Infinity") return new FloatNode(Number(text));
  if (typeof text !== "string" || !/^[0-9a-f]{16}$/i.test(text)) throw protocolError("a $float holds no float");
  const bits = BigInt("0x" + text);
  return new FloatNode(new Float64Array(BigUint64Array.of(bits).buffer)[0]!, bits);
}
