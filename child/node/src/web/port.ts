// The transport to a relay in the page's own program, as in Electron and Tauri: a message port.

import { cannotConnect, type Channel, type Transport } from "../transport.js";
import { Deferred, type Limit, waitWithin } from "../wait.js";
import { Frames } from "./frames.js";

/**
 * A `MessagePort`, or anything like one. Each event's `data` is one message, as a string. The host ends the link with
 * a `close` event, or with `null` as the data.
 */
export interface Port {
  postMessage(message: string): void;
  addEventListener(type: "message" | "close", listener: (event: object) => void): void;
  removeEventListener?(type: "message" | "close", listener: (event: object) => void): void;
  start?(): void;
  close?(): void;
}

export class PortTransport implements Transport {
  readonly name = "the port";

  constructor(
    readonly source: Port | (() => Port | Promise<Port>),
    readonly token: string | undefined,
  ) {
    if (typeof source !== "function") checkPort(source);
  }

  helloFields(): object {
    return { token: this.token };
  }

  async open(limit: Limit, maxMessageBytes: number): Promise<Channel> {
    const making = this.#makePort();
    const made = new Deferred<Port>();
    making.then(made.resolve, made.reject);
    try {
      return channelOf(await waitWithin(made, limit, () => new Error("none was made in time")), new Frames(maxMessageBytes));
    } catch (cause) {
      // One that comes too late would hold a link of the host's open.
      making.then((port) => port.close?.()).catch(() => {});
      throw cannotConnect(this.name, cause);
    }
  }

  mayRetryAfter(): boolean {
    return typeof this.source === "function";
  }

  async #makePort(): Promise<Port> {
    return checkPort(typeof this.source === "function" ? await this.source() : this.source);
  }
}

function channelOf(port: Port, frames: Frames): Channel {
  let isOpen = true;
  const receive = ({ data }: { data?: unknown }): void => (data === null ? close() : frames.received(data));
  const close = (): void => {
    if (!isOpen) return;
    isOpen = false;
    port.removeEventListener?.("message", receive);
    port.removeEventListener?.("close", close);
    frames.closed();
    port.close?.();
  };
  const send = (message: string): void => {
    try {
      if (isOpen) port.postMessage(message);
    } catch {
      // A port that cannot send has lost its host, and the link reports that.
      close();
    }
  };
  port.addEventListener("message", receive);
  port.addEventListener("close", close);
  port.start?.();
  // A port does not tell how much its host has left unread.
  return { unsentBytes: 0, listen: (listener) => frames.listen(listener), send, close, destroy: close };
}

function checkPort(port: Port): Port {
  if (typeof port?.postMessage === "function" && typeof port.addEventListener === "function") return port;
  throw new TypeError("port must be a MessagePort, or have its postMessage and addEventListener");
}
