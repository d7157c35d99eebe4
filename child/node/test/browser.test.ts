// What only a page's transports do. The common scenarios cover the rest of `pipemirror/browser`.

import assert from "node:assert/strict";
import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { test, type TestContext } from "node:test";
import { runInNewContext } from "node:vm";

import { WebSocket, WebSocketServer } from "ws";

import * as browser from "../src/browser.js";
import { Mirror, type MirrorOptions, type Port } from "../src/browser.js";
import { portsTo, TOKEN } from "./adapters.js";
import { bundle } from "./bundle.js";
import { stage, WELCOME } from "./parents.js";

Object.assign(globalThis, { WebSocket });

const SNAPSHOT = { type: "snapshot", seq: 0, value: 1 };

/** A port that is only an object, as a Tauri page would write one. */
class FakePort extends EventTarget implements Port {
  readonly sent: Record<string, unknown>[] = [];
  isClosed = false;

  postMessage(message: string): void {
    this.sent.push(JSON.parse(message) as Record<string, unknown>);
    if (this.sent.length === 1) this.deliver(JSON.stringify(WELCOME), JSON.stringify(SNAPSHOT));
  }

  deliver(...messages: unknown[]): void {
    for (const data of messages) this.dispatchEvent(new MessageEvent("message", { data }));
  }

  close(): void {
    this.isClosed = true;
  }
}

async function bridge(t: TestContext, serve: (page: WebSocket) => void): Promise<string> {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 }).on("connection", serve);
  t.after(() => server.close());
  await once(server, "listening");
  return `ws://127.0.0.1:${(server.address() as AddressInfo).port}/#${TOKEN}`;
}

test("the bundle runs with only a browser's globals", async (t) => {
  const channels: MessageChannel[] = [];
  t.after(() => channels.forEach(({ port1 }) => port1.close()));
  class TrackedChannel extends MessageChannel {
    constructor() {
      super();
      channels.push(this);
    }
  }
  const globals = { AbortController, AbortSignal, atob, btoa, clearTimeout, performance, queueMicrotask, setTimeout };
  const script = `${await bundle(["browser"])}; pipemirror`;
  const page = runInNewContext(script, { ...globals, MessageChannel: TrackedChannel }) as typeof browser;

  const mirror = await page.Mirror.connect({ port: portsTo({ pipe: stage(t, { n: 5 }) }), timeout: 20_000 });
  const order: unknown[] = [];
  mirror.onSignal("sold", (left) => order.push(`signal ${left as number}`));
  order.push(await mirror.call("sell", 2));
  await mirror.set("/n", 9);
  assert.deepEqual([...order, mirror.get("/n")], ["signal 3", 3, 9]);
  assert.deepEqual([...(await mirror.call<Uint8Array>("echo", Uint8Array.of(0, 255)))], [0, 255]);
  await mirror.close();
  assert.equal(channels.length, 1);
});

test("a bridge's refusal is shown, and no error has the token", async (t) => {
  const url = await bridge(t, (page) => {
    page.send('{"type":"error","message":"the token is wrong"}');
    page.close();
  });
  await assert.rejects(Mirror.connect({ url }), { kind: "refused", message: /the token is wrong/ });

  const silent = await bridge(t, (page) => page.close());
  for (const wrong of [silent, silent.replace("ws:", "http:")]) {
    await assert.rejects(Mirror.connect({ url: wrong, timeout: 0 }), ({ message }: Error) => {
      return message.includes("ws://127.0.0.1:") && !message.includes(TOKEN);
    });
  }
});

test("a mistake in where to connect is an error at once", () => {
  const port = new FakePort();
  const mistakes: [unknown, RegExp][] = [
    [{}, /either a url or a port/],
    [{ url: "ws://127.0.0.1:1", port }, /either a url or a port/],
    [{ url: "mixer" }, /what the bridge has printed/],
    [{ pipe: "mixer" }, /"pipe" is not an option/],
    [{ port: 8080 }, /must be a MessagePort/],
    [{ port, reconnect: true }, /give a function/],
    [{ port, interface: {} }, /generated file/],
  ];
  for (const [options, message] of mistakes) {
    assert.throws(() => new Mirror(options as MirrorOptions), { name: "TypeError", message });
  }
});

test("a port gets the token, one ack for commits that wait together, and a goodbye", async () => {
  const port = new FakePort();
  const mirror = await Mirror.connect({ port, token: TOKEN });
  port.deliver(...[1, 2, 3].map((seq) => JSON.stringify({ type: "commit", seq, ops: [] })));
  while (!port.sent.some(({ seq }) => seq === 3)) await new Promise(setImmediate);
  await mirror.close();
  assert.equal(port.sent[0]?.token, TOKEN);
  assert.deepEqual(port.sent.slice(1), [{ type: "ack", seq: 3 }, { type: "goodbye" }]);
  assert.ok(port.isClosed);
});

test("a port's end, and a message that is not allowed, each lose the mirror", async () => {
  const ends: [(port: FakePort) => void, RegExp][] = [
    [(port) => port.deliver(null), /vanished/],
    [(port) => port.dispatchEvent(new Event("close")), /vanished/],
    [(port) => port.deliver({ type: "ping" }), /is not text/],
    [(port) => port.deliver(`{"type":"${"é".repeat(500)}"}`), /over the limit of 1000 bytes/],
  ];
  for (const [end, message] of ends) {
    const port = new FakePort();
    const mirror = await Mirror.connect({ port, maxMessageBytes: 1000 });
    end(port);
    await assert.rejects(mirror.closed, message);
    assert.ok(port.isClosed);
  }
});
