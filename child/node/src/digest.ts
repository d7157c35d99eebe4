// 64-bit FNV-1a over the binary encoding of a value, by which a parent verifies a mirror.

import { utf8Length } from "./text.js";
import { FloatNode, ListNode, MapNode, type Tree } from "./tree.js";

const TAG = { null: 0, false: 1, true: 2, natural: 3, negative: 4, float: 5, text: 6, bytes: 7, list: 8, map: 9 };

/** The high bits of a character's first byte, by how many bytes follow it. */
const UTF8_LEADS = [0, 0xc0, 0xe0, 0xf0] as const;

export function digest(tree: Tree): bigint {
  const hasher = new Hasher();
  hasher.value(tree);
  return hasher.finish();
}

class Hasher {
  // In two halves, since a bigint for each byte is slow.
  #high = 0xcbf29ce4;
  #low = 0x84222325;

  finish(): bigint {
    return (BigInt(this.#high) << 32n) | BigInt(this.#low);
  }

  value(tree: Tree): void {
    if (tree === null) {
      this.#byte(TAG.null);
    } else if (typeof tree === "boolean") {
      this.#byte(tree ? TAG.true : TAG.false);
    } else if (typeof tree === "string") {
      this.#byte(TAG.text);
      this.#text(tree);
    } else if (tree instanceof Uint8Array) {
      this.#byte(TAG.bytes);
      this.#blob(tree);
    } else if (tree instanceof FloatNode) {
      this.#byte(TAG.float);
      this.#littleEndian(tree.bits ?? bitsOf(tree.value), 8);
    } else if (tree instanceof ListNode) {
      this.#byte(TAG.list);
      this.#number(tree.items.length);
      for (const item of tree.items) this.value(item);
    } else if (tree instanceof MapNode) {
      this.#byte(TAG.map);
      this.#number(tree.values.size);
      for (const [key, value] of tree.entries()) {
        this.#text(key);
        this.value(value);
      }
    } else {
      this.#byte(tree < 0 ? TAG.negative : TAG.natural);
      this.#number(tree < 0 ? -tree : tree);
    }
  }

  /** Encodes UTF-8 by hand, since Jest's jsdom environment has no `TextEncoder`. */
  #text(text: string): void {
    this.#number(utf8Length(text));
    for (const character of text) {
      const point = character.codePointAt(0)!;
      const following = point < 0x80 ? 0 : point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
      this.#byte(UTF8_LEADS[following] | (point >> (6 * following)));
      for (let left = following - 1; left >= 0; left--) this.#byte(0x80 | ((point >> (6 * left)) & 0x3f));
    }
  }

  #blob(bytes: Uint8Array): void {
    this.#number(bytes.length);
    for (const byte of bytes) this.#byte(byte);
  }

  #number(number: number | bigint): void {
    if (number < 251) {
      this.#byte(Number(number));
      return;
    }
    // 251 announces 2 bytes, and each marker after it twice as many.
    let marker = 251;
    let size = 2;
    while (number >= 2 ** (8 * size)) {
      marker++;
      size *= 2;
    }
    this.#byte(marker);
    this.#littleEndian(BigInt(number), size);
  }

  #littleEndian(number: bigint, size: number): void {
    for (let at = 0; at < size; at++) this.#byte(Number((number >> BigInt(8 * at)) & 0xffn));
  }

  /** The FNV prime is 2^40 + 0x1b3. Every product here is below 2^53, and so is exact. */
  #byte(byte: number): void {
    const low = (this.#low ^ byte) >>> 0;
    const product = low * 0x1b3;
    this.#high = (this.#high * 0x1b3 + low * 0x100 + Math.floor(product / 2 ** 32)) >>> 0;
    this.#low = product >>> 0;
  }
}

function bitsOf(float: number): bigint {
  return new BigUint64Array(Float64Array.of(float).buffer)[0]!;
}
