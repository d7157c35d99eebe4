import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { createServer, type Socket } from "node:net";
import { join } from "node:path";
import { test } from "node:test";

import { Mirror, type State, TimeoutError } from "../src/index.js";
import { accept, Scripted, scripted, temporaryDirectory, WELCOME } from "./parents.js";

test("an abort cancels a call, and the link goes on", async (t) => {
  const { parent, mirror } = await scripted(t, 0);
  await assert.rejects(mirror.call("never", null, { signal: AbortSignal.abort() }), { name: "AbortError" });

  const controller = new AbortController();
  const call = mirror.call("slow", null, { signal: controller.signal, timeout: Infinity });
  assert.equal(await parent.hear(), '{"type":"call","id":1,"method":"slow","args":null}');
  controller.abort(new Error("enough"));
  await assert.rejects(call, /enough/);
  assert.equal(await parent.hear(), '{"type":"cancel","id":1}');
  parent.send({ type: "reply", id: 1, at: 0, value: 1 });
  await parent.commit([{ op: "set", path: "", value: 1 }]);
});

test("an abort ends a proposal, a wait and a listener", async (t) => {
  const { parent, mirror } = await scripted(t, 0);
  const controller = new AbortController();
  const { signal } = controller;
  const seen: unknown[] = [];
  mirror.watch("", (value) => seen.push(value), { signal });
  await parent.commit([{ op: "set", path: "", value: 1 }]);

  const waits = [mirror.proposeRetrying(() => [{ op: "claim", path: "" }], { signal }), mirror.waitFor(() => false, { signal })];
  assert.match(await parent.hear(), /"propose"/);
  controller.abort();
  await Promise.all(waits.map((wait) => assert.rejects(wait, { name: "AbortError" })));
  await parent.commit([{ op: "set", path: "", value: 2 }]);
  assert.deepEqual(seen, [1]);
  assert.deepEqual(getEventListeners(signal, "abort"), []);
});

test("an abort stops connecting, and closes a mirror", async (t) => {
  const pipe = join(temporaryDirectory(t), "nobody");
  for (const signal of [AbortSignal.abort(), AbortSignal.timeout(30)]) {
    await assert.rejects(Mirror.connect({ pipe, timeout: Infinity, signal }), (error) => error === signal.reason);
  }

  const controller = new AbortController();
  const { parent, mirror } = await scripted(t, 0, { signal: controller.signal });
  controller.abort();
  assert.equal(await parent.hear(), '{"type":"goodbye"}');
  await mirror.closed;
});

test("a wait times out, but not early for a timeout that setTimeout cannot take", async (t) => {
  const { parent, mirror } = await scripted(t, 0);
  const long = mirror.waitFor((value) => value === 1, { timeout: 2 ** 32 });
  await assert.rejects(mirror.waitFor(() => false, { timeout: 20 }), TimeoutError);
  await parent.commit([{ op: "set", path: "", value: 1 }]);
  assert.equal(await long, 1);
});

test("a mirror that is lost is not handed out, and meets no condition", async (t) => {
  const pipe = join(temporaryDirectory(t), "pipe");
  const mirror = new Mirror({ pipe });
  const connecting = assert.rejects(mirror.connect(), /go away/);
  (await accept(pipe)).send(WELCOME, { type: "snapshot", seq: 0, value: 1 }, { type: "error", message: "go away" });
  await connecting;
  await assert.rejects(mirror.connect(), /go away/);
  await assert.rejects(mirror.waitFor(() => true), /go away/);
  await assert.rejects(mirror.closed, { kind: "refused" });
});

test("a listener can close its mirror, and all see the states in order", async (t) => {
  const { parent, mirror } = await scripted(t, 0, { only: "/part" });
  const states: State[] = [];
  mirror.onState(() => void mirror.close());
  mirror.onState((state) => states.push(state));
  parent.send({ type: "snapshot", seq: 1 }, { type: "snapshot", seq: 2, value: 2 });
  await mirror.closed;
  assert.deepEqual(states, ["absent", "closed"]);
  assert.equal(mirror.seq, 1);
});

test("a listener's exception is uncaught, and the mirror goes on", async (t) => {
  const { parent, mirror } = await scripted(t, 0);
  const seen: unknown[] = [];
  process.setUncaughtExceptionCaptureCallback((error) => seen.push(error.message));
  t.after(() => process.setUncaughtExceptionCaptureCallback(null));
  mirror.watch("", () => assert.fail("oops"));
  mirror.watch("", (value) => seen.push(value));
  await parent.commit([{ op: "set", path: "", value: 1 }]);
  assert.deepEqual(seen, [1, "oops"]);
  assert.equal(mirror.state, "live");
});

test("a proposal states its basis, unless that is from another run", async (t) => {
  const { parent, mirror } = await scripted(t, 0);
  const { basis } = mirror;
  const claim = [{ op: "claim", path: "" }] as const;
  await parent.commit([{ op: "set", path: "", value: 1 }]);
  await assert.rejects(mirror.propose(claim, { basis: { ...basis, epoch: 8 } }), { kind: "conflict" });
  const proposal = mirror.propose(claim, { basis });
  assert.match(await parent.hear(), /"id":1,"base":0/);
  parent.send({ type: "verdict", id: 1, at: 1, outcome: "unchanged", faults: [] });
  assert.deepEqual(await proposal, { seq: 1, changed: false });
});

test("a status counts from its commit", async (t) => {
  const { parent, mirror } = await scripted(t, 0);
  const seen: unknown[] = [];
  mirror.onStatus((status) => seen.push([mirror.seq, status]));
  const errors = [{ path: "", message: "odd" }];
  parent.send({ type: "status", at: 2, changed: true, faults: errors });
  await parent.commit([], [], []);
  assert.deepEqual(seen, [[2, { changed: true, errors }]]);
});

test("a signal has one listener, however much depends on it", async (t) => {
  const { parent, mirror } = await scripted(t, 0);
  const controller = new AbortController();
  const { signal } = controller;
  const seen: unknown[] = [];
  const stops = Array.from({ length: 12 }, () => mirror.watch("", (value) => seen.push(value), { signal }));
  const calls = stops.map(() => assert.rejects(mirror.call("slow", null, { signal }), { name: "AbortError" }));
  stops[0]?.();
  assert.equal(getEventListeners(signal, "abort").length, 1);
  controller.abort();
  await Promise.all(calls);
  assert.deepEqual(getEventListeners(signal, "abort"), []);
  parent.send({ type: "commit", seq: 1, ops: [{ op: "set", path: "", value: 1 }] });
  await mirror.waitFor((value) => value === 1);
  assert.deepEqual(seen, []);
});

test("a connect outlives a busy spell in which the parent gave up", async (t) => {
  const pipe = join(temporaryDirectory(t), "pipe");
  const links: Socket[] = [];
  const server = createServer((socket) => {
    if (links.push(socket.resume()) === 1) socket.destroy();
    else new Scripted(socket).send(WELCOME, { type: "snapshot", seq: 0, value: 1 });
  }).listen(pipe);
  t.after(() => server.close());
  const connecting = Mirror.connect({ pipe, timeout: 300 });
  // By the first tick after its promises, the mirror has opened the pipe, and has not said hello.
  await Promise.resolve();
  process.nextTick(() => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 700));
  const mirror = await connecting;
  assert.deepEqual([mirror.value, links.length], [1, 2]);
  await mirror.close();
});
