// The transport of a Node child: a pipe, with a message on each line.

import { constants } from "node:buffer";
import { once } from "node:events";
import { realpathSync } from "node:fs";
import { createConnection, type Socket } from "node:net";

import { LinkError } from "../errors.js";
import type { TransportReader } from "../settings.js";
import { cannotConnect, type Channel, type ChannelListener, type Transport } from "../transport.js";
import { Deferred, type Limit, waitWithin } from "../wait.js";
import { fits, LONGEST_PATH, unixAddress, windowsAddress } from "./address.js";
import { LineReader } from "./lines.js";
import type { PipeOptions } from "./options.js";
import { checkOwner, checkTrust, userIds } from "./trust.js";

export const PIPE: TransportReader<PipeOptions> = { names: ["pipe", "trust"], read: (options) => new PipeTransport(options) };

class PipeTransport implements Transport {
  readonly name: string;
  readonly #trust: readonly (string | number)[];
  #trustedIds: readonly number[] = [];

  constructor({ pipe, trust = [] }: PipeOptions) {
    this.name = pipe ?? (process.env.PIPEMIRROR_PIPE || "pipemirror");
    if (typeof this.name !== "string" || ["", ".", ".."].includes(this.name) || this.name.includes("\0")) {
      throw new TypeError(`${JSON.stringify(this.name)} is not a name for a pipe`);
    }
    checkTrust(trust);
    this.#trust = [...trust];
  }

  helloFields(): object {
    const launch = process.env.PIPEMIRROR_LAUNCH ?? "";
    return /^[0-9]{1,20}$/.test(launch) && BigInt(launch) < 2n ** 64n ? { launch } : {};
  }

  async prepare(): Promise<void> {
    this.#trustedIds = await userIds(this.#trust);
  }

  async open(limit: Limit, maxMessageBytes: number): Promise<Channel> {
    // A line has to fit in a string.
    const lines = new LineReader(Math.min(maxMessageBytes, constants.MAX_STRING_LENGTH));
    return new PipeChannel(await openPipe(this.name, this.#trustedIds, limit), lines);
  }

  mayRetryAfter(error: LinkError): boolean {
    return !hasCode(error.cause, ["EACCES", "EPERM", "EINVAL", "ENAMETOOLONG"]);
  }
}

class PipeChannel implements Channel {
  constructor(
    readonly socket: Socket,
    readonly lines: LineReader,
  ) {}

  get unsentBytes(): number {
    return this.socket.writableLength;
  }

  listen(listener: ChannelListener): void {
    this.socket.on("data", (chunk: Buffer) => listener.received(this.lines.read(chunk), true));
    this.socket.on("end", () => listener.ended());
    this.socket.on("close", () => listener.closed());
  }

  send(message: string): void {
    this.socket.write(message + "\n");
  }

  close(): void {
    this.socket.destroySoon();
  }

  destroy(): void {
    this.socket.destroy();
  }
}

/** Connects, if the pipe is this user's or a trusted one's. Throws a `LinkError`. */
async function openPipe(name: string, trusted: readonly number[], limit: Limit): Promise<Socket> {
  try {
    const uid = process.geteuid?.();
    if (uid === undefined) return await connect(windowsAddress(name), limit, () => {});
    // Links are resolved first, so that none can lead elsewhere between the check and the connection.
    const path = checkLength(realpathSync(checkLength(unixAddress(name, uid))));
    return await connect(path, limit, checkOwner(path, [uid, ...trusted]));
  } catch (cause) {
    if (cause instanceof LinkError) throw cause;
    throw cannotConnect(name, cause, hasCode(cause, ["ENOENT", "ECONNREFUSED"]) ? "no parent is listening there" : undefined);
  }
}

async function connect(path: string, limit: Limit, check: () => void): Promise<Socket> {
  const socket = createConnection({ path });
  // An error is always followed by "close", which is what a link listens for.
  socket.on("error", () => {});
  const connected = new Deferred<unknown>();
  once(socket, "connect").then(connected.resolve, connected.reject);
  try {
    await waitWithin(connected, limit, () => new Error("the pipe is busy"));
    check();
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/** Node would cut a longer path short, and open what that names. */
function checkLength(path: string): string {
  if (fits(path)) return path;
  const message = `${path} is longer than the ${LONGEST_PATH} bytes that a socket's path may take`;
  throw Object.assign(new Error(message), { code: "ENAMETOOLONG" });
}

function hasCode(error: unknown, codes: readonly string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException | undefined)?.code ?? "");
}
