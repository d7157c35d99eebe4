// The options of `open`, and what the common scenarios do not reach.

import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { test } from "node:test";

import { scripted } from "./parents.js";

const item = (value: unknown, at = 0): object => ({ type: "item", id: 1, at, value });

test("leaving the loop cancels the feed", async (t) => {
  const { parent, mirror } = await scripted(t, 0);
  const feed = mirror.open("tail", "build", { window: 4 });
  assert.deepEqual(await parent.request(), { type: "open", id: 1, feed: "tail", args: "build", window: 4 });
  parent.send(item(null), item(2));
  for await (const value of feed) {
    assert.equal(value, null);
    break;
  }
  assert.deepEqual(await parent.request(), { type: "more", id: 1, items: 1 });
  assert.deepEqual(await parent.request(), { type: "cancel", id: 1 });
  assert.deepEqual(await feed.next(), { done: true, value: undefined });
});

test("a close, an abort and a timeout each end a reader that waits", async (t) => {
  const { parent, mirror } = await scripted(t, 0);
  const controller = new AbortController();
  const { signal } = controller;
  const closed = mirror.open("tail", null, { signal });
  const [first, second] = [closed.next(), mirror.open("tail", null, { signal }).next()];
  closed.close();
  assert.equal((await first).done, true);
  controller.abort(new Error("enough"));
  await assert.rejects(second, /enough/);
  assert.deepEqual(getEventListeners(signal, "abort"), []);
  await assert.rejects(mirror.open("tail", null, { timeout: 10 }).next(), { kind: "unknown", message: /no item came in 10 ms/ });

  const heard = [];
  while (heard.length < 6) heard.push(await parent.request());
  assert.deepEqual(heard.filter(({ type }) => type === "cancel").map(({ id }) => id), [1, 2, 3]);
});

test("a feed's end waits for an item that is held", async (t) => {
  const { parent, mirror } = await scripted(t, 0);
  const feed = mirror.open("tail");
  await parent.request();
  parent.send(item("late", 1), { type: "reply", id: 1, at: 0, value: null }, { type: "commit", seq: 1, ops: [] });
  const seen = [];
  for await (const value of feed) seen.push([value, mirror.seq]);
  assert.deepEqual(seen, [["late", 1]]);
});

test("a mistake in opening is thrown at once", async (t) => {
  const { mirror } = await scripted(t, 0);
  for (const window of [0, 1.5, 2 ** 64]) assert.throws(() => mirror.open("tail", null, { window }), RangeError);
  assert.throws(() => mirror.open("tail", new Map()), TypeError);
});
