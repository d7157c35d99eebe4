// Stand-ins for a bridge and for a relay's host. They pass each message between a page's transport and a pipe.

import assert from "node:assert/strict";
import { once } from "node:events";
import type { AddressInfo } from "node:net";

import type { Port } from "../src/browser.js";
import type { PipeOptions } from "../src/node/options.js";
import { PIPE } from "../src/node/pipe.js";
import type { Channel, Transport } from "../src/transport.js";

export const TOKEN = "0123456789abcdef0123456789abcdef";

async function dial(transport: Transport): Promise<Channel> {
  await transport.prepare?.();
  return transport.open({ timeout: 5000, signal: undefined }, Infinity);
}

/** Passes the parent's lines on. One that is not UTF-8 goes as bytes, which the child must refuse. */
function passOn(channel: Channel, send: (data: string | Uint8Array) => void, close: () => void): void {
  channel.listen({
    received(lines) {
      try {
        for (const line of lines) send(line);
      } catch {
        send(new Uint8Array());
      }
    },
    ended: close,
    closed: close,
  });
}

/** Gives a function that makes a port to the pipe. */
export function portsTo(far: PipeOptions): () => Promise<Port> {
  const transport = PIPE.read(far);
  return async () => {
    const channel = await dial(transport);
    const { port1: page, port2: host } = new MessageChannel();
    host.addEventListener("message", ({ data }) => channel.send(data as string));
    host.addEventListener("close", () => channel.close());
    passOn(channel, (data) => host.postMessage(data), () => host.postMessage(null));
    return page;
  };
}

/** Serves the pipe on a loopback port, for as long as the process lives, and gives its URL. */
export async function webSocketTo(far: PipeOptions): Promise<string> {
  const transport = PIPE.read(far);
  // Loaded only now, so that the other drivers start without it.
  const { WebSocket, WebSocketServer } = await import("ws");
  const { createServer } = await import("node:http");
  Object.assign(globalThis, { WebSocket });
  const sockets = new WebSocketServer({ noServer: true });
  const server = createServer().on("upgrade", (request, socket, head) => {
    socket.on("error", () => {});
    assert.equal(request.url, "/");
    const accept = (channel: Channel): void =>
      sockets.handleUpgrade(request, socket, head, (page) => {
        let isHello = true;
        page.on("message", (data: Buffer) => {
          const text = data.toString();
          assert.ok(!text.endsWith("\n"));
          if (isHello) assert.equal((JSON.parse(text) as { token: unknown }).token, TOKEN);
          channel.send(isHello ? text.replace(`"token":"${TOKEN}",`, "") : text);
          isHello = false;
        });
        page.on("close", () => channel.close());
        passOn(channel, (data) => page.send(data), () => page.close());
      });
    dial(transport).then(accept, () => socket.destroy());
  });
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return `ws://127.0.0.1:${(server.address() as AddressInfo).port}/#${TOKEN}`;
}
