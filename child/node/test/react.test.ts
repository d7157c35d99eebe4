// The hooks, rendered by React under StrictMode.

import assert from "node:assert/strict";
import { join } from "node:path";
import { test, type TestContext } from "node:test";

import { JSDOM } from "jsdom";
import { createElement, type ReactNode, StrictMode, useLayoutEffect } from "react";
import { flushSync } from "react-dom";
import { createRoot } from "react-dom/client";

import { Mirror } from "../src/index.js";
import { type Control, type FeedState, useControl, useFeed, useLinkState, useSignal, useValue } from "../src/react.js";
import { accept, scripted, type Scripted, serve, stage, temporaryDirectory, WELCOME } from "./parents.js";

const { window } = new JSDOM();
Object.assign(globalThis, { window });

/** A component that only calls a hook. `shown` has what the hook gave for each render that React put on the screen. */
class Probe<Props, Result> {
  readonly shown: Result[] = [];
  readonly #root = createRoot(window.document.createElement("div"));
  #wake = (): void => {};

  constructor(
    t: TestContext,
    readonly useHook: (props: Props) => Result,
    props: NoInfer<Props>,
  ) {
    const complaints = t.mock.method(console, "error");
    t.after(() => {
      this.unmount();
      assert.equal(complaints.mock.callCount(), 0, "React has complained");
    });
    this.render(props);
    // StrictMode has run the effect twice.
    assert.equal(this.shown.splice(1).length, 1);
  }

  get last(): Result {
    return this.shown.at(-1)!;
  }

  readonly #Component = ({ props }: { props: Props }): ReactNode => {
    const result = this.useHook(props);
    useLayoutEffect(() => {
      this.shown.push(result);
      this.#wake();
    });
    return null;
  };

  render(props: Props): void {
    flushSync(() => this.#root.render(createElement(StrictMode, null, createElement(this.#Component, { props }))));
  }

  async until(condition: (result: Result) => boolean): Promise<void> {
    while (!condition(this.last)) await new Promise<void>((resolve) => (this.#wake = resolve));
  }

  unmount(): void {
    this.#root.unmount();
  }
}

const set = (path: string, value: unknown): object[] => [{ op: "set", path, value }];

test("a component renders only when its own value changes", async (t) => {
  const { parent, mirror } = await scripted(t, { mine: { n: 1 }, other: 1 });
  const probe = new Probe(t, (path: string) => useValue(mirror, path), "/mine");
  await parent.commit(set("/other", 2));
  await parent.commit(set("/mine/n", 1));
  await parent.commit(set("", { mine: { n: 1 }, other: 3 }));
  await parent.commit(set("/mine/n", 2));
  probe.render("/other");
  await parent.commit(set("/mine/n", 3));
  await parent.commit(set("/other", 4));
  assert.deepEqual(probe.shown, [{ n: 1 }, { n: 2 }, 3, 4]);
});

test("a page that is rendered before it connects follows the link's state", async (t) => {
  const pipe = join(temporaryDirectory(t), "pipe");
  const mirror = new Mirror({ pipe });
  const probe = new Probe(t, () => [useLinkState(mirror), useValue(mirror, "")], null);
  const [parent] = await Promise.all([serve(pipe, 1), mirror.connect()]);
  parent.socket.destroy();
  await probe.until(([state]) => state === "lost");
  assert.deepEqual(probe.shown, [["connecting", undefined], ["live", 1], ["lost", 1]]);
});

test("a signal reaches the latest listener once, and none after the unmount", async (t) => {
  const { parent, mirror } = await scripted(t, 0);
  const heard: unknown[] = [];
  const useRing = (name: string): void =>
    useSignal(mirror, "ring", (value) => heard.push([name, value]), { onMissed: () => heard.push([name, "missed"]) });
  const probe = new Probe(t, useRing, "first");
  const ring = (n: number): Promise<void> => {
    parent.send({ type: "signal", n, at: 0, name: "ring", value: n });
    return parent.commit([]);
  };
  await ring(1);
  probe.render("second");
  await ring(3);
  probe.unmount();
  await ring(4);
  assert.deepEqual(heard, [["first", 1], ["second", "missed"], ["second", 3]]);
  assert.equal(probe.shown.length, 2);
});

/** The next requests, without credit, as text. */
async function requests(parent: Scripted, count: number): Promise<string[]> {
  const heard = [];
  while (heard.length < count) {
    const { type, id, args } = await parent.request();
    if (type !== "more") heard.push(`${type} ${id}${args === undefined ? "" : " " + JSON.stringify(args)}`);
  }
  return heard;
}

test("a feed is open while it is wanted, and follows its arguments", async (t) => {
  const { parent, mirror } = await scripted(t, 0);
  const useTail = (log: string): FeedState<unknown> => useFeed(mirror, "tail", [log], { keep: 2, enabled: log !== "" });
  const probe = new Probe(t, useTail, "a");
  assert.deepEqual(await requests(parent, 3), ['open 1 ["a"]', "cancel 1", 'open 2 ["a"]']);
  parent.send(...[1, 2, 3].map((value) => ({ type: "item", id: 2, at: 0, value })));
  await probe.until(({ item }) => item === 3);
  probe.render("a");
  assert.deepEqual({ ...probe.last }, { item: 3, items: [2, 3], done: false, error: undefined });

  probe.render("b");
  assert.deepEqual(probe.last.items, []);
  assert.deepEqual(await requests(parent, 2), ["cancel 2", 'open 3 ["b"]']);
  parent.send({ type: "reply", id: 3, at: 0, error: { kind: "failed", message: "no such log" } });
  await probe.until(({ done }) => done);
  assert.equal(probe.last.error?.message, "no such log");

  probe.render("");
  probe.render("c");
  probe.unmount();
  assert.deepEqual(await requests(parent, 2), ['open 4 ["c"]', "cancel 4"]);
});

test("a feed starts anew when the link comes back", async (t) => {
  const directory = temporaryDirectory(t);
  const pipe = join(directory, "pipe");
  const mirror = new Mirror({ pipe, reconnect: true });
  t.after(() => mirror.close());
  const probe = new Probe(t, () => useFeed(mirror, "meters"), null);
  const serving = accept(pipe);
  void mirror.connect();
  let parent = await serving;
  for (const value of ["before", "after"]) {
    parent.send(WELCOME, { type: "snapshot", seq: 0, value: 0 });
    assert.deepEqual(await requests(parent, 1), ["open 1 null"]);
    parent.send({ type: "item", id: 1, at: 0, value });
    await probe.until(({ item }) => item === value);
    assert.deepEqual({ ...probe.last }, { item: value, items: [value], done: false, error: undefined });
    parent.socket.destroy();
    await probe.until(({ done }) => done);
    assert.match(probe.last.error!.message, /the link ended/);
    assert.equal(probe.last.item, value);
    if (value === "before") parent = await accept(pipe);
  }
});

/** Drags from 1 to 60. After every tenth step it waits for a commit, so that old values come back in mid-drag. */
async function drag(probe: Probe<unknown, Control<number | undefined, number>>, mirror: Mirror): Promise<void> {
  const committed: unknown[] = [];
  mirror.watch("/n", (value) => committed.push(value));
  for (let step = 1; step <= 60; step++) {
    flushSync(() => probe.last[1](step));
    assert.deepEqual([probe.last[0], probe.last[2].pending], [step, true]);
    const { seq } = mirror;
    if (step % 10 === 0) await mirror.waitFor(() => mirror.seq > seq);
  }
  await probe.until(([, , { pending }]) => !pending);
  const values = probe.shown.map(([value]) => value!);
  assert.deepEqual(values, values.toSorted((a, b) => a - b), "it jumped back");
  assert.deepEqual([probe.last[0], probe.last[2].error, mirror.get("/n")], [60, undefined, 60]);
  assert.ok(committed.length >= 6 && committed.length <= 12, `the parent got ${committed.join()}`);
}

test("a drag of 60 steps through a method of 40 ms never jumps back", async (t) => {
  const mirror = await Mirror.connect({ pipe: stage(t, { n: 0 }), timeout: 20_000 });
  t.after(() => mirror.close());
  await drag(new Probe(t, () => useControl<number>(mirror, "/n", (n) => mirror.call("turn", n)), null), mirror);
});

test("a drag of 60 steps through proposals of 40 ms never jumps back", async (t) => {
  const { parent, mirror } = await scripted(t, { n: 0 }, { timeout: 20_000 });
  const serving = (async () => {
    for (let seq = 1, request; (request = await parent.request()).type === "propose"; seq++) {
      await new Promise((resolve) => setTimeout(resolve, 40));
      // A verdict can come before its commit.
      parent.send({ type: "verdict", id: request.id, at: seq, outcome: "committed", faults: [] });
      parent.send({ type: "commit", seq, ops: request.ops });
    }
  })();
  await drag(new Probe(t, () => useControl<number>(mirror, "/n"), null), mirror);
  await Promise.all([mirror.close(), serving]);
});

test("a refused write shows the parent's value again, with the reason", async (t) => {
  const mirror = await Mirror.connect({ pipe: stage(t, { n: 5 }), timeout: 20_000 });
  t.after(() => mirror.close());
  const probe = new Probe(t, () => useControl<number>(mirror, "/n", (n) => mirror.call("sell", n)), null);
  for (const count of [9, 1]) {
    flushSync(() => probe.last[1](count));
    await probe.until(([, , { pending }]) => !pending);
  }
  const shown = probe.shown.map(([value, , { error }]) => [value, error?.message]);
  assert.deepEqual(shown, [[5, undefined], [9, undefined], [5, "too few are left"], [1, undefined], [4, undefined]]);
});

test("a refused proposal does too, and the control then follows the parent", async (t) => {
  const { parent, mirror } = await scripted(t, { n: 0 });
  const probe = new Probe(t, () => useControl<number>(mirror, "/n"), null);
  probe.last[1](3);
  const { id } = await parent.request();
  parent.send({ type: "verdict", id, at: 0, outcome: "invalid", faults: [{ path: "/n", message: "must be even" }] });
  await probe.until(([, , { error }]) => error !== undefined);
  assert.match(probe.last[2].error!.message, /must be even/);
  await parent.commit(set("/n", 8));
  assert.deepEqual(probe.shown.map(([value]) => value), [0, 3, 0, 8]);
});
