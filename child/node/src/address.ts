// Where a pipe's name leads.

import { lstatSync, statSync } from "node:fs";
import { isAbsolute, join, resolve } from "node:path";

import { LinkError } from "./errors.js";

export function windowsAddress(name: string): string {
  return /^\\\\[.?]\\pipe\\/i.test(name) ? name : `\\\\.\\pipe\\${name}`;
}

/** Ask again for each try: the directory that a name leads to can appear while a child waits. */
export function unixAddress(name: string, uid: number): string {
  return name.includes("/") ? resolve(name) : join(privateDirectory(uid), name);
}

function privateDirectory(uid: number): string {
  const runtime = process.env.XDG_RUNTIME_DIR ?? "";
  const directory = isOwnDirectory(runtime, uid)
    ? join(runtime, "pipemirror")
    : resolve(process.env.TMPDIR ?? "/tmp", `pipemirror-${uid}`);
  // Another user may have made it first, or put a link there.
  const stats = lstatSync(directory);
  if (!stats.isDirectory() || stats.uid !== uid || (stats.mode & 0o077) !== 0) {
    throw new LinkError("untrusted", `${directory} must be a directory that you own, with mode 700`);
  }
  return directory;
}

function isOwnDirectory(path: string, uid: number): boolean {
  try {
    const stats = statSync(path);
    return isAbsolute(path) && stats.isDirectory() && stats.uid === uid;
  } catch {
    return false;
  }
}
