import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

import { Float, Mirror, type Operation, pointer, type Value } from "../src/index.js";
import { parseJson, resolveEscapes } from "../src/json-read.js";
import { floatText, writeValue } from "../src/json-write.js";
import { KeyOrder } from "../src/key-order.js";
import { compareKeys, compareMembers, lowerBound } from "../src/order.js";
import { toPlain } from "../src/tree.js";
import { BIN, scripted, start, temporaryDirectory } from "./parents.js";

type Model = Record<string, Value>;

function read(json: string): Value {
  return toPlain(resolveEscapes(parseJson(json)));
}

test("a value never changes, and the next shares what it can", async (t) => {
  const model = { changed: { n: 1, kept: [1.5] }, other: { bytes: Uint8Array.of(1) } };
  const { parent, mirror } = await scripted<typeof model>(t, model);
  const first = mirror.value;
  assert.equal(mirror.value, first);
  assert.throws(() => first.changed.kept.push(2), TypeError);

  await parent.commit([{ op: "set", path: "/changed/n", value: 2 }]);
  const second = mirror.value;
  assert.deepEqual(first, model);
  assert.equal(second.changed.n, 2);
  assert.equal(second.changed.kept, first.changed.kept);
  assert.equal(second.other, first.other);

  parent.send({ type: "snapshot", seq: 7, value: { ...second, added: 1 } });
  const third = await mirror.waitFor(() => mirror.seq === 7);
  assert.equal(third.changed, second.changed);
  assert.equal(third.other, first.other);
});

test("a commit that fails leaves the very same value, in the same order", async (t) => {
  const model = { map: { b: 1, a: 2 }, list: [1, 2, 3], text: "ab" };
  const { parent, mirror } = await scripted(t, model);
  const before = mirror.value;
  const ops = [
    { op: "remove", path: "/map/b" },
    { op: "insert", path: "/map/c", at: 0, value: 1 },
    { op: "move", path: "/list", from: 0, to: 2 },
    { op: "splice", path: "/list", at: 1, delete: 1, value: Array(200_000).fill(0) },
    { op: "set", path: "/text", value: "😀" },
    { op: "splice", path: "/text", at: 2, delete: 0, value: "x" },
  ];
  parent.send({ type: "commit", seq: 1, ops });
  assert.match(await parent.hear(), /"resync".*the text is too short/);
  assert.equal(mirror.value, before);
  // A snapshot is compared with the tree, so this shows that the tree was restored too.
  parent.send({ type: "snapshot", seq: 1, value: model });
  assert.equal(await mirror.waitFor(() => true), before);
});

test("a burst of commits does not copy a large watched value for each", async (t) => {
  const { parent, mirror } = await scripted(t, Array(40_000).fill(0));
  const seen: unknown[] = [];
  mirror.watch<number[]>("", (list) => seen.push(list?.[0]));
  mirror.onSignal("ring", () => seen.push("ring"));
  const commit = (seq: number): object => ({ type: "commit", seq, ops: [{ op: "set", path: "/0", value: seq }] });
  parent.send(...[1, 2, 3].map(commit), { type: "signal", n: 1, at: 3, name: "ring", value: null }, ...[4, 5].map(commit));
  assert.equal(await parent.hear(), '{"type":"ack","seq":5}');
  assert.deepEqual(seen, [1, 3, "ring", 5]);
});

test("an integer is a bigint only beyond 2^53", () => {
  const json = "[9007199254740991,9007199254740992,-170141183460469231731687303715884105728]";
  assert.deepEqual(read(json), [2 ** 53 - 1, 2n ** 53n, -(2n ** 127n)]);
  assert.equal(writeValue(read(json)), json);
  assert.throws(() => read(String(2n ** 128n)), /128 bits/);
});

test("floats are spelled as the protocol says", () => {
  const floats = [2, -0, 1e15, 1e16, 1e-4, 1.5e-5];
  assert.deepEqual(floats.map(floatText), ["2.0", "-0.0", "1000000000000000.0", "1e16", "0.0001", "1.5e-5"]);
  assert.equal(writeValue([2, new Float(2), 2 ** 53, NaN]), '[2,2.0,9007199254740992.0,{"$float":"NaN"}]');
});

test("malformed JSON is a protocol error", () => {
  const lines = ["", "[1,]", "01", "1.", '"a', '"\\q"', '{"a":1,"a":2}', "nul", "1 1", "[".repeat(100_000)];
  for (const line of [...lines, '{"$bytes":"!"}', '{"$bytes":1}', '{"$float":"x"}', '{"$map":1}']) {
    assert.throws(() => read(line), { kind: "protocol" }, line.slice(0, 20));
  }
});

test("__proto__ and its kin are only keys", async (t) => {
  const { parent, mirror } = await scripted<Model>(t, {});
  assert.equal(mirror.get("/constructor"), undefined);
  await parent.commit([
    { op: "insert", path: "/__proto__", value: {} },
    { op: "insert", path: "/__proto__/polluted", value: true },
    { op: "insert", path: "/toString", value: 1 },
  ]);
  assert.equal(writeValue(mirror.value), '{"__proto__":{"polluted":true},"toString":1}');
  assert.equal(mirror.value.polluted, undefined);
  assert.equal(Object.getPrototypeOf(mirror.value), Object.prototype);

  parent.send({ type: "commit", seq: 2, ops: [{ op: "insert", path: "/constructor/prototype/x", value: 1 }] });
  assert.match(await parent.hear(), /"resync"/);
});

test("text is counted and ordered by code point", async (t) => {
  const { parent, mirror } = await scripted(t, "😀a😀b😀");
  await parent.commit([{ op: "splice", path: "", at: 2, delete: 2, value: "é" }]);
  assert.equal(mirror.value, "😀aé😀");
  assert.deepEqual(["😀", "\uffff", "01", "10", "9", "-1"].sort(compareKeys), ["-1", "9", "10", "01", "\uffff", "😀"]);
  assert.ok(compareMembers(parseJson('["\\b"]'), parseJson('["\\n"]')) > 0);
});

test("dates, instances and anything with toJSON are sent as JSON.stringify sends them", () => {
  class Size {
    width = 3;
    unset: undefined;
    get area(): number {
      return this.width ** 2;
    }
  }
  const nested = { toJSON: (key: string) => ({ key, at: new Date(1) }) };
  const value = { size: new Size(), dates: [new Date(0)], nested, url: new URL("file:///a"), data: { toJSON: 1 } };
  assert.equal(writeValue(value), JSON.stringify(value));
  assert.equal(writeValue(Buffer.of(1)), '{"$bytes":"AQ=="}');
});

test("what would lose its content is an error", () => {
  class Secret {
    readonly #n = 1;
    get n(): number {
      return this.#n;
    }
  }
  class Tagged extends Map {
    tag = 1;
  }
  const opaque = [new Secret(), new Tagged(), new Set([1]), /a/, new Error("a"), Promise.resolve(), Float32Array.of(1)];
  for (const value of [...opaque, new ArrayBuffer(1), { toJSON: () => undefined }]) {
    assert.throws(() => writeValue({ a: value }), { name: "TypeError", message: /at \/a is/ });
  }
  for (const date of [new Date(NaN), new Date(8e15)]) assert.throws(() => writeValue([date]), /date at \/0/);
});

test("a map's keys keep their order as it grows, shrinks and grows again", () => {
  const expected: string[] = [];
  const order = new KeyOrder([]);
  const count = 9000;
  for (let round = 0; round < 2; round++) {
    for (let step = 0; step < count; step++) {
      const key = String((step * 7919) % count);
      const position = lowerBound(expected, key, compareKeys);
      assert.equal(order.sortedPosition(key), position);
      order.insert(position, key);
      expected.splice(position, 0, key);
    }
    assert.deepEqual(order.keys(), expected);
    while (expected.length > 0) {
      const position = (expected.length * 31 + 7919) % expected.length;
      assert.equal(order.remove(expected.splice(position, 1)[0]!), position);
    }
    assert.deepEqual(order.keys(), []);
  }
});

test("a mistake is an error at once, and sends nothing", async (t) => {
  const { parent, mirror } = await scripted(t, {});
  const cycle: unknown[] = [];
  cycle.push(cycle);
  for (const args of [new Map(), [undefined], Array(1), () => 1, "\ud800", { "\ud800": 1 }]) {
    await assert.rejects(mirror.call("m", args), TypeError);
  }
  await assert.rejects(mirror.call("m", { a: [2n ** 128n] }), /at \/a\/0 does not fit/);
  await assert.rejects(mirror.call("m", cycle), RangeError);
  await assert.rejects(mirror.call("m", "x".repeat(2 ** 24)), { kind: "not-run", reason: "limit" });
  await assert.rejects(mirror.propose([{ op: "set", path: "/a", value: "x".repeat(2 ** 24) }]), RangeError);
  await assert.rejects(mirror.call("m", 1, { timeout: NaN }), RangeError);
  const mistakes = [
    { op: "replace", path: "/a", value: 1 },
    { op: "set", path: "/a" },
    { op: "set", path: "a", value: 1 },
    { op: "move", path: "/a", from: -1, to: 0 },
    { op: "insert", path: "/a", at: "first", value: 1 },
  ];
  for (const mistake of mistakes) {
    await assert.rejects(mirror.propose([mistake as Operation]), { name: /TypeError|RangeError/ });
  }
  assert.throws(() => mirror.watch("a", () => {}), TypeError);
  await assert.rejects(Mirror.connect("shop" as never), TypeError);
  await assert.rejects(Mirror.connect({ reconect: true } as never), /"reconect" is not an option/);
  parent.send({ type: "ping" });
  assert.equal(await parent.hear(), '{"type":"pong"}');
});

test("awkward values go to a real parent and back unchanged", async (t) => {
  const directory = temporaryDirectory(t);
  const pipe = join(directory, "pipe");
  writeFileSync(join(directory, "model.json"), "{}");
  start(t, join(BIN, "pipemirror-parent"), [join(directory, "model.json"), "--pipe", pipe, "--writable", "--stay"]);
  const mirror = await Mirror.connect({ pipe });
  t.after(() => mirror.close());

  const escapes = [{ $bytes: "x" }, { $map: { $float: Uint8Array.of(0, 255) } }];
  const value = [2n ** 128n - 1n, -0, NaN, -Infinity, 5e-324, 1e300, "\0\u2028😀", ...escapes];
  const path = pointer("__proto__/~");
  assert.deepEqual(await mirror.propose([{ op: "insert", path, value }]), { seq: 1, changed: true });
  assert.deepEqual(mirror.get(path), value);

  // Whatever the depth, one side or the other refuses it without ending the link.
  let deep: Value = 0;
  for (let depth = 1; depth <= 132; depth++) {
    deep = [deep];
    if (depth < 124) continue;
    await mirror.propose([{ op: "set", path, value: deep }]).catch((error: Error) => assert.match(error.message, /nest/));
    await assert.rejects(mirror.call("none", deep), /nest|no method/);
    assert.equal(mirror.state, "live");
  }
});
