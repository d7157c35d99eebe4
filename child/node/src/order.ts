// The canonical order of a map's keys and a set's members.

import { toBase64 } from "./bytes.js";
import { floatText } from "./json-write.js";
import { compareText } from "./text.js";
import { FloatNode, ListNode, MapNode, type Tree } from "./tree.js";
import { GREATEST_INTEGER, LEAST_INTEGER } from "./value.js";

/** The position of the first item that does not come before `wanted`. */
export function lowerBound<T, Wanted>(items: readonly T[], wanted: Wanted, compare: (a: T, b: Wanted) => number): number {
  let low = 0;
  let high = items.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (compare(items[middle] as T, wanted) < 0) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return low;
}

export function compareKeys(a: string, b: string): number {
  return compareMembers(integerIn(a) ?? a, integerIn(b) ?? b);
}

function integerIn(key: string): bigint | undefined {
  if (!/^(0|-?[1-9][0-9]{0,38})$/.test(key)) return undefined;
  const integer = BigInt(key);
  return integer >= LEAST_INTEGER && integer <= GREATEST_INTEGER ? integer : undefined;
}

export function compareMembers(a: Tree, b: Tree): number {
  if (isInteger(a) && isInteger(b)) return Number(a > b) - Number(a < b);
  if (typeof a === "string" && typeof b === "string") return compareText(a, b);
  return rank(a) - rank(b) || compareText(compactJson(a), compactJson(b));
}

function isInteger(tree: Tree): tree is number | bigint {
  return typeof tree === "number" || typeof tree === "bigint";
}

function rank(tree: Tree): number {
  if (isInteger(tree)) return 0;
  return typeof tree === "string" ? 1 : 2;
}

function compactJson(tree: Tree): string {
  if (typeof tree === "string") return compactText(tree);
  if (tree instanceof Uint8Array) return `"${toBase64(tree)}"`;
  if (tree instanceof FloatNode) return Number.isFinite(tree.value) ? floatText(tree.value) : `"${tree.value}"`;
  if (tree instanceof ListNode) return `[${tree.items.map(compactJson).join(",")}]`;
  if (tree instanceof MapNode) {
    return `{${Array.from(tree.entries(), ([key, value]) => `${compactText(key)}:${compactJson(value)}`).join(",")}}`;
  }
  return String(tree);
}

/** Unlike `JSON.stringify`, this has no `\b` or `\f`, and escapes U+007F to U+009F. */
function compactText(text: string): string {
  const escaped = text.replace(/["\\\p{Cc}]/gu, (character) =>
    '"\\\n\r\t'.includes(character)
      ? JSON.stringify(character).slice(1, -1)
      : "\\u" + character.charCodeAt(0).toString(16).padStart(4, "0"),
  );
  return `"${escaped}"`;
}
