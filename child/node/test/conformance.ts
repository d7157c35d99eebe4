// The driver for the suite that every child passes: see tests/children/README.md.
// With the argument `websocket` or `port`, it drives `pipemirror/browser` through an adapter to the scenario's pipe.

import { createInterface } from "node:readline";

import * as browser from "../src/browser.js";
import type { Child } from "../src/child.js";
import * as node from "../src/index.js";
import { CallError, type Feed, Float, InterfaceError, LinkError, type Operation, ProposeError } from "../src/index.js";
import { parseJson, resolveEscapes } from "../src/json-read.js";
import { writeValue } from "../src/json-write.js";
import type { MirrorCore } from "../src/mirror.js";
import { FloatNode, ListNode, MapNode, type Tree } from "../src/tree.js";
import { portsTo, webSocketTo } from "./adapters.js";

interface Command {
  id: number;
  do: string;
  pipe?: string;
  only?: string;
  reconnect?: boolean;
  heartbeat_ms?: number;
  timeout_ms?: number | null;
  max_message?: number;
  trust?: number[];
  signals?: string[];
  caller?: boolean;
  path: string;
  ops: Operation[];
  method: string;
  args: unknown;
  then: "close" | "block";
  values: unknown[];
  busy_ms?: number;
  interface?: string;
  tolerate_breaks?: boolean;
  feed: string;
  name: string;
  count?: number;
}

const transport = process.argv[2] ?? "pipe";
let mirror: MirrorCore;
let caller: Child | undefined;
const feeds = new Map<string, Feed<unknown>>();

function print(message: object): void {
  // Field by field, so that the line itself adds no level to a deep value.
  const fields = Object.entries(message).filter(([, value]) => value !== undefined);
  console.log(`{${fields.map(([name, value]) => `"${name}":${writeValue(value)}`).join(",")}}`);
}

/** What a user would write for this value: a float stays one, even if it is whole. */
function toInput(tree: Tree): unknown {
  if (tree instanceof FloatNode) return new Float(tree.value);
  if (tree instanceof ListNode) return tree.items.map(toInput);
  if (!(tree instanceof MapNode)) return tree;
  return Object.fromEntries(Array.from(tree.entries(), ([key, value]) => [key, toInput(value)]));
}

async function connect(command: Command, timeout: number | undefined): Promise<void> {
  const { pipe, reconnect, trust, only } = command;
  const options = {
    reconnect,
    timeout,
    heartbeat: command.heartbeat_ms,
    maxMessageBytes: command.max_message,
    // Spread, so that the driver's children stay untyped.
    ...(command.interface === undefined ? {} : ({ interface: { document: command.interface } } as object)),
    ...(command.tolerate_breaks ? ({ onBreaks: () => {} } as object) : {}),
  };
  if (transport === "pipe") {
    caller = command.caller ? await node.Caller.connect({ ...options, pipe, trust }) : undefined;
    if (caller === undefined) mirror = new node.Mirror({ ...options, pipe, trust, only });
  } else {
    const where = transport === "port" ? { port: portsTo({ pipe, trust }) } : { url: await webSocketTo({ pipe, trust }) };
    caller = command.caller ? await browser.Caller.connect({ ...options, ...where }) : undefined;
    if (caller === undefined) mirror = new browser.Mirror({ ...options, ...where, only });
  }
  if (caller !== undefined) return;
  for (const name of command.signals ?? []) {
    mirror.onSignal(name, (value) => print({ event: "signal", name, value, seq: mirror.seq }), {
      onMissed: () => print({ event: "missed", name }),
    });
  }
  await mirror.connect();
}

async function take(feed: Feed<unknown>, count = Infinity): Promise<object> {
  const value: unknown[] = [];
  let done = false;
  while (!done && value.length < count) {
    const step = await feed.next();
    if (step.done) done = true;
    else value.push(step.value);
  }
  return { value, done, seq: caller ? undefined : mirror.seq };
}

async function set({ path, values, method }: Command): Promise<object> {
  const send = method === undefined ? undefined : (value: unknown) => mirror.call(method, value);
  const writes = values.map((value) => mirror.set(path, value, { send }));
  print({ event: "set" });
  await Promise.all(writes);
  return { seq: mirror.seq };
}

async function run(command: Command): Promise<unknown> {
  const timeout = command.timeout_ms === null ? Infinity : command.timeout_ms;
  const { path } = command;
  const client: Child = caller ?? mirror;
  switch (command.do) {
    case "connect":
      return connect(command, timeout);
    case "read":
      return caller ? { state: caller.state } : { state: mirror.state, seq: mirror.seq, value: mirror.value };
    case "watch":
      mirror.watch(path, (value) => print({ event: "watch", path, value }));
      return null;
    case "propose":
      return { changed: (await mirror.propose(command.ops, { timeout })).changed, seq: mirror.seq };
    case "increment":
      await mirror.proposeRetrying(() => [{ op: "set", path, value: Number(mirror.get<number>(path)) + 1 }], { timeout });
      return null;
    case "call":
      return { value: await client.call(command.method, command.args, { timeout }), seq: caller ? undefined : mirror.seq };
    case "drag":
      await Promise.all(command.values.map((value) => mirror.proposeRetrying(() => [{ op: "set", path, value }], { timeout })));
      return null;
    case "start": {
      const call = mirror.call(command.method, command.args, { timeout });
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, command.busy_ms ?? 0);
      print({ event: "returned", value: await call });
      return null;
    }
    case "open":
      feeds.set(command.name, client.open(command.feed, command.args));
      return null;
    case "take":
      return take(feeds.get(command.name)!, command.count);
    case "cancel":
      return feeds.get(command.name)!.close();
    case "feeds":
      return client.feeds;
    case "set":
      return set(command);
    case "checked": {
      const { breaks, uncompared } = client.interfaceCheck!;
      return { breaks: breaks.map(({ place }) => place), complete: uncompared.length === 0 };
    }
    case "methods":
      return client.methods;
    case "callback":
      mirror.onChange(() => (command.then === "close" ? void mirror.close() : print({ event: "blocked" })));
      return null;
    case "close":
      return client.close();
    case "closed":
      return client.closed;
    default:
      throw new Error(`the driver has no command "${command.do}"`);
  }
}

function describe(error: unknown): object {
  if (error instanceof CallError) {
    // The suite asks only for the reasons that are on the wire.
    return { error: error.kind, reason: error.reason === "not-live" ? undefined : error.reason, message: error.message };
  }
  if (error instanceof ProposeError) return { error: error.kind, message: error.message };
  if (error instanceof InterfaceError) return { error: "interface", message: error.message };
  if (error instanceof LinkError) return { error: "link", message: error.message };
  if (error instanceof TypeError || error instanceof RangeError) return { error: "usage", message: error.message };
  throw error;
}

for await (const line of createInterface({ input: process.stdin })) {
  const command = toInput(resolveEscapes(parseJson(line))) as Command;
  run(command).then(
    (ok) => print({ id: command.id, ok: ok ?? null }),
    (error) => print({ id: command.id, ...describe(error) }),
  );
}
process.exit();
