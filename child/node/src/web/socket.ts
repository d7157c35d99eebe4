// The transport to a bridge: a WebSocket, with a message in each text frame.

import { cannotConnect, type Channel, type Transport } from "../transport.js";
import { Deferred, type Limit, waitWithin } from "../wait.js";
import { Frames } from "./frames.js";

export class SocketTransport implements Transport {
  /** The URL without its fragment, which is the token. */
  readonly name: string;
  readonly #token: string | undefined;

  constructor(url: string, token: string | undefined) {
    const parsed = parseUrl(url);
    if (typeof WebSocket !== "function") {
      throw new TypeError("there is no WebSocket here: in Node 20, pass --experimental-websocket");
    }
    this.#token = token ?? (parsed.hash.slice(1) || undefined);
    parsed.hash = "";
    this.name = parsed.href;
  }

  helloFields(): object {
    return { token: this.#token };
  }

  async open(limit: Limit, maxMessageBytes: number): Promise<Channel> {
    let socket: WebSocket | undefined;
    try {
      socket = new WebSocket(this.name);
      const channel = channelOf(socket, new Frames(maxMessageBytes));
      const opened = new Deferred<unknown>();
      socket.addEventListener("open", opened.resolve);
      // A browser does not tell a page why.
      socket.addEventListener("error", () => opened.reject(new Error("no bridge is there, or it refuses this origin")));
      await waitWithin(opened, limit, () => new Error("the bridge did not answer"));
      return channel;
    } catch (cause) {
      socket?.close();
      throw cannotConnect(this.name, cause);
    }
  }

  mayRetryAfter(): boolean {
    return true;
  }
}

function channelOf(socket: WebSocket, frames: Frames): Channel {
  socket.addEventListener("message", ({ data }) => frames.received(data));
  socket.addEventListener("close", () => frames.closed());
  return {
    get unsentBytes() {
      return socket.bufferedAmount;
    },
    listen: (listener) => frames.listen(listener),
    send(message) {
      // Sending on a socket that is closing puts an error in the page's console.
      if (socket.readyState === socket.OPEN) socket.send(message);
    },
    close: () => socket.close(),
    // A page cannot cut a WebSocket short. It can only stop waiting for the closing handshake.
    destroy() {
      socket.close();
      frames.closed();
    },
  };
}

/** The error does not quote the URL, which holds the token. */
function parseUrl(url: string): URL {
  try {
    const parsed = new URL(url);
    if (parsed.protocol === "ws:" || parsed.protocol === "wss:") return parsed;
  } catch {
    // The error below says what is wanted.
  }
  throw new TypeError("url must be what the bridge has printed: ws://127.0.0.1:PORT/#TOKEN");
}
