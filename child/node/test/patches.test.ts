import assert from "node:assert/strict";
import { test } from "node:test";

import jsonPatch from "fast-json-patch";

import { digest } from "../src/digest.js";
import type { Change } from "../src/index.js";
import { parseJson } from "../src/json-read.js";
import { scripted } from "./parents.js";

interface Model {
  list: unknown[];
  "a/b": Record<string, unknown>;
  text: string;
  set: number[];
}

/** A seeded source of whole numbers below a bound. */
function randomSource(seed: number): (bound: number) => number {
  return (bound) => {
    seed = (seed * 48271) % 0x7fffffff;
    return seed % bound;
  };
}

/** Operations that fit `model`, on different parts of it. */
function randomCommit(model: Model, below: (bound: number) => number): object[] {
  const { length } = model.list;
  const at = below(length + 1);
  const key = String(below(6));
  const member = below(6);
  const path = `/a~1b/${key}`;
  const added = Array.from({ length: below(4) }, () => [below(9)]);
  const ops = [
    length > 0 && below(2) === 0
      ? [{ op: "move", path: "/list", from: below(length), to: below(length) }]
      : [{ op: "splice", path: "/list", at, delete: below(Math.min(length - at, 3) + 1), value: added }],
    key in model["a/b"]
      ? [{ op: "remove", path }]
      : // The second step changes what the first has put in the patch.
        [
          { op: "insert", path, at: "sorted", value: [1] },
          { op: "splice", path, at: 0, delete: 0, value: [2] },
        ],
    [{ op: model.set.includes(member) ? "exclude" : "include", path: "/set", value: member }],
    [{ op: "splice", path: "/text", at: below([...model.text].length), delete: 1, value: below(2) ? "😀" : "x" }],
  ];
  return ops.filter(() => below(3) > 0).flat();
}

test("another library's RFC 6902 turns each value into the next", async (t) => {
  const { parent, mirror } = await scripted<Model>(t, { list: [], "a/b": {}, text: "abc", set: [] });
  const changes: Change[] = [];
  mirror.onChange((change) => changes.push(change));
  const below = randomSource(1);
  for (let seq = 1; seq <= 500; seq++) {
    const before = mirror.value;
    const copy = structuredClone(before);
    await parent.commit(randomCommit(before, below));
    assert.deepEqual(before, copy);
    const change = changes.pop();
    assert.equal(change?.seq, seq);
    const patched = jsonPatch.applyPatch(copy, structuredClone([...change.patch]), true).newDocument;
    assert.deepEqual(patched, mirror.value);
  }
});

test("each listener can apply its patches in place", async (t) => {
  const { parent, mirror } = await scripted(t, 0);
  const copies: unknown[] = [0, 0];
  for (const index of [0, 1]) {
    mirror.onChange(({ patch }) => (copies[index] = jsonPatch.applyPatch(copies[index], patch).newDocument));
  }
  await parent.commit(
    [{ op: "set", path: "", value: { a: { list: [1] }, bytes: Uint8Array.of(1) } }],
    [{ op: "splice", path: "/a/list", at: 0, delete: 0, value: [2] }],
  );
  const expected = { a: { list: [2, 1] }, bytes: Uint8Array.of(1) };
  assert.deepEqual(copies, [expected, expected]);
  (copies[0] as typeof expected).bytes[0] = 9;
  assert.deepEqual(mirror.value, expected);
});

test("a view's root and a snapshot are patches at the root", async (t) => {
  const { parent, mirror } = await scripted(t, 1, { only: "/part" });
  const patches: unknown[] = [];
  mirror.onChange(({ patch }) => patches.push(...patch));
  await parent.commit([{ op: "remove", path: "" }], [{ op: "set", path: "", value: 2 }]);
  parent.send({ type: "snapshot", seq: 9, value: 3 });
  await mirror.waitFor((value) => value === 3);
  assert.deepEqual(patches, [
    { op: "remove", path: "" },
    { op: "add", path: "", value: 2 },
    { op: "replace", path: "", value: 3 },
  ]);
});

test("a digest has the key order and the floats that a plain value loses", () => {
  const encoding = Buffer.from("0903" + "0162" + "050000000000000040" + "0131" + "04fb2c01" + "00" + "03fd" + "ff".repeat(8), "hex");
  const expected = encoding.reduce(
    (hash, byte) => BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n),
    0xcbf29ce484222325n,
  );
  assert.equal(digest(parseJson('{"b":2.0,"1":-300,"":18446744073709551615}')), expected);
});
