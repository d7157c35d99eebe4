// What the common scenarios do not ask of `set`.

import assert from "node:assert/strict";
import { test } from "node:test";

import { Deferred } from "../src/wait.js";
import { scripted } from "./parents.js";

test("a waiting write is made exactly when its item has kept its place", async (t) => {
  const rows = [0, 1, 2].map((id) => ({ id, level: 0 }));
  const { parent, mirror } = await scripted(t, { "a/b": rows });
  const list = "/a~1b";
  const edits: object[] = [{ op: "set", path: `${list}/1/level`, value: 5 }];
  for (let at = 0; at < 3; at++) {
    edits.push({ op: "set", path: `${list}/${at}`, value: { id: 7, level: 0 } });
    for (let to = 0; to < 3; to++) edits.push({ op: "move", path: list, from: at, to });
    for (let count = 0; at + count <= 3; count++) {
      for (const ids of [[], [7], [7, 8]]) {
        edits.push({ op: "splice", path: list, at, delete: count, value: ids.map((id) => ({ id, level: 0 })) });
      }
    }
  }
  for (const edit of edits) {
    await parent.commit([{ op: "set", path: list, value: rows }]);
    const answered = new Deferred<void>();
    void mirror.set(`${list}/1/level`, 1, { send: () => answered.promise });
    const waiting = mirror.set(`${list}/1/level`, 2, { send: () => Promise.resolve() });
    await parent.commit([edit]);
    answered.resolve();
    const outcome = await waiting.then(() => "made", ({ kind }: { kind: string }) => kind);
    assert.equal(outcome, mirror.get(`${list}/1/id`) === 1 ? "made" : "conflict", JSON.stringify(edit));
  }
});

test("writes to a value and to its parts take effect in order", async (t) => {
  const { mirror } = await scripted(t, { point: { x: 0 }, pointer: 0 });
  const sent: unknown[] = [];
  const send = (value: unknown): Promise<number> => Promise.resolve(sent.push(value));
  const paths = ["/point/x", "/point/x", "/point", "/point/x", "/pointer"];
  await Promise.all(paths.map((path, index) => mirror.set(path, index, { send })));
  assert.deepEqual(sent, [0, 4, 2, 3]);
});

test("a write is the value as it was given, and an abort withdraws one that waits", async (t) => {
  const { parent, mirror } = await scripted(t, [0]);
  const answer = async (): Promise<unknown> => {
    const { id, ops } = await parent.request();
    parent.send({ type: "verdict", id, at: 0, outcome: "unchanged", faults: [] });
    return (ops as { value: unknown }[])[0]?.value;
  };
  const controller = new AbortController();
  const value = [2];
  const writes = [mirror.set("", [1]), mirror.set("", value)];
  const withdrawn = mirror.set("/0", 3, { signal: controller.signal });
  value.push(9);
  controller.abort();
  await assert.rejects(withdrawn, { name: "AbortError" });
  writes.push(mirror.set("/1", 4));
  assert.deepEqual([await answer(), await answer(), await answer()], [[1], [2], 4]);
  await Promise.all(writes);
});
