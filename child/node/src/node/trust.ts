// Whose parent may be followed. Node cannot ask for a peer's credentials, so this goes by the socket file.

import { execFile } from "node:child_process";
import { type BigIntStats, lstatSync } from "node:fs";
import { promisify } from "node:util";

import { LinkError } from "../errors.js";

const LOOK_UP_TIMEOUT = 5000;

export function checkTrust(trust: unknown): void {
  const isUser = (user: unknown): boolean =>
    typeof user === "number" ? Number.isInteger(user) && user >= 0 : typeof user === "string" && user !== "";
  if (!Array.isArray(trust) || !trust.every(isUser)) throw new TypeError("trust must be an array of user names or ids");
  if (trust.length > 0 && process.platform === "win32") {
    throw new TypeError("trust is for Unix: on Windows, Node cannot tell who serves a pipe");
  }
}

export async function userIds(users: readonly (string | number)[]): Promise<number[]> {
  return Promise.all(users.map(userId));
}

async function userId(user: string | number): Promise<number> {
  if (typeof user === "number" || /^[0-9]+$/.test(user)) return Number(user);
  try {
    // Unlike /etc/passwd, `id` knows the users of a directory service too.
    const { stdout } = await promisify(execFile)("id", ["-u", "--", user], { timeout: LOOK_UP_TIMEOUT });
    return parseInt(stdout, 10);
  } catch (cause) {
    throw new TypeError(`cannot find the user "${user}" that trust names`, { cause });
  }
}

/** Checks the socket's owner. Returns a check, for after connecting, that it is still the same file. */
export function checkOwner(path: string, trusted: readonly number[]): () => void {
  const before = lstatSync(path, { bigint: true });
  checkUser(path, before, trusted);
  if (!before.isSocket()) throw new Error("that file is not a socket");
  return () => {
    const after = lstatSync(path, { bigint: true });
    checkUser(path, after, trusted);
    // Moving a file away and back changes its ctime.
    if (after.dev !== before.dev || after.ino !== before.ino || after.ctimeNs !== before.ctimeNs) {
      throw new Error("the socket changed while it was being opened");
    }
  };
}

function checkUser(path: string, { uid }: BigIntStats, trusted: readonly number[]): void {
  if (!trusted.includes(Number(uid))) {
    throw new LinkError("untrusted", `${path} belongs to user ${uid}, who is not trusted: see the trust option`);
  }
}
