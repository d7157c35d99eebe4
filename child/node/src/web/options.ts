// Chooses a page's transport.

import type { TransportReader } from "../settings.js";
import { type Port, PortTransport } from "./port.js";
import { SocketTransport } from "./socket.js";

interface UrlOptions {
  /** What the bridge has printed: `ws://127.0.0.1:PORT/#TOKEN`. */
  url: string;
  port?: undefined;
}

interface PortOptions {
  /** A port carries one link. To reconnect, give a function that makes a new port each time. */
  port: Port | (() => Port | Promise<Port>);
  url?: undefined;
}

export type WebOptions = (UrlOptions | PortOptions) & {
  /** The relay's token. The default is the fragment of `url`. */
  token?: string;
};

export const URL_OR_PORT: TransportReader<WebOptions & { reconnect?: boolean }> = {
  names: ["url", "port", "token"],
  read({ url, port, token, reconnect }) {
    if (token !== undefined && typeof token !== "string") throw new TypeError("token must be a string");
    if (url !== undefined && port === undefined) return new SocketTransport(url, token);
    if (url !== undefined || port === undefined) throw new TypeError("give either a url or a port");
    if (reconnect && typeof port !== "function") {
      throw new TypeError("a port carries one link: to reconnect, give a function that makes a new port each time");
    }
    return new PortTransport(port, token);
  },
};
