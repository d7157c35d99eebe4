// Opens the pipe.

import { once } from "node:events";
import { realpathSync } from "node:fs";
import { createConnection, type Socket } from "node:net";

import { fits, LONGEST_PATH, unixAddress, windowsAddress } from "./address.js";
import { LinkError, messageOf } from "./errors.js";
import { checkOwner } from "./trust.js";
import { Deferred, type Limit, waitWithin } from "./wait.js";

/** Connects, if the pipe is this user's or a trusted one's. Throws a `LinkError`. */
export async function openPipe(name: string, trusted: readonly number[], limit: Limit): Promise<Socket> {
  try {
    const uid = process.geteuid?.();
    if (uid === undefined) return await connect(windowsAddress(name), limit, () => {});
    // Links are resolved first, so that none can lead elsewhere between the check and the connection.
    const path = checkLength(realpathSync(checkLength(unixAddress(name, uid))));
    return await connect(path, limit, checkOwner(path, [uid, ...trusted]));
  } catch (cause) {
    throw cause instanceof LinkError ? cause : cannotConnect(name, cause);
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

export function cannotConnect(name: string, cause: unknown): LinkError {
  const why = hasCode(cause, ["ENOENT", "ECONNREFUSED"]) ? "no parent is listening there" : messageOf(cause);
  return new LinkError("connect", `cannot connect to ${name}: ${why}`, { cause });
}

/** Whether waiting could cure this error. */
export function parentMayAppear(error: LinkError): boolean {
  return error.kind === "connect" && !hasCode(error.cause, ["EACCES", "EPERM", "EINVAL", "ENAMETOOLONG"]);
}

function hasCode(error: unknown, codes: readonly string[]): boolean {
  return codes.includes((error as NodeJS.ErrnoException | undefined)?.code ?? "");
}
