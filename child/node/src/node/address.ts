// Where a pipe's name leads.

import { execFileSync } from "node:child_process";
import { existsSync, lstatSync, type Stats, statSync } from "node:fs";
import { dirname, isAbsolute, join, resolve } from "node:path";

import { LinkError } from "../errors.js";

/** The room in a socket address, less the final NUL. */
export const LONGEST_PATH = process.platform === "linux" ? 107 : 103;

const DOTNET_PREFIX = "dotnet:";

export function windowsAddress(name: string): string {
  const bare = name.startsWith(DOTNET_PREFIX) ? name.slice(DOTNET_PREFIX.length) : name;
  return /^\\\\[.?]\\pipe\\/i.test(bare) ? bare : `\\\\.\\pipe\\${bare}`;
}

/** Ask again for each try: the directory that a name leads to can appear while a child waits. */
export function unixAddress(name: string, uid: number): string {
  if (name.startsWith(DOTNET_PREFIX)) {
    const bare = name.slice(DOTNET_PREFIX.length);
    return isAbsolute(bare) ? bare : firstThatExists((temporary) => resolve(temporary, `CoreFxPipe_${bare}`));
  }
  if (name.includes("/")) return resolve(name);

  const path = firstThatExists((temporary) => {
    const usual = usualPath(name, uid, temporary);
    return usual !== undefined && fits(usual) ? usual : inTemporary("/tmp", name, uid);
  });
  checkPrivate(dirname(path), uid);
  return path;
}

export function fits(path: string): boolean {
  return Buffer.byteLength(path) <= LONGEST_PATH;
}

function usualPath(name: string, uid: number, temporary: string): string | undefined {
  const runtime = process.env.XDG_RUNTIME_DIR ?? "";
  if (isAbsolute(runtime) && directoryAt(runtime)?.uid === uid) return join(runtime, "pipemirror", name);
  return directoryAt(temporary) === undefined ? undefined : inTemporary(temporary, name, uid);
}

/** The path that `pathIn` gives for the temporary directory in which the parent listens. */
function firstThatExists(pathIn: (temporary: string) => string): string {
  // Not `os.tmpdir()`, which also reads variables that a parent does not.
  const { TMPDIR } = process.env;
  // Without TMPDIR, a Rust parent on macOS uses the user's own folder, and a .NET server uses /tmp.
  const inUsersFolder = !TMPDIR && process.platform === "darwin" ? pathIn(usersFolder()) : undefined;
  return inUsersFolder !== undefined && existsSync(inUsersFolder) ? inUsersFolder : pathIn(TMPDIR || "/tmp");
}

let knownUsersFolder: string | undefined;

/** The temporary folder that macOS gives each user. Node cannot call `confstr`, so this asks a program, once. */
function usersFolder(): string {
  try {
    const env = { PATH: `${process.env.PATH ?? "/bin"}:/usr/bin` };
    knownUsersFolder ??= execFileSync("getconf", ["DARWIN_USER_TEMP_DIR"], { encoding: "utf8", stdio: "pipe", env }).trim();
  } catch {
    knownUsersFolder = "/tmp";
  }
  return knownUsersFolder;
}

function inTemporary(temporary: string, name: string, uid: number): string {
  return resolve(temporary, `pipemirror-${uid}`, name);
}

/** Another user may have made the directory first, or put a link there. */
function checkPrivate(directory: string, uid: number): void {
  const stats = lstatSync(directory);
  if (!stats.isDirectory() || stats.uid !== uid || (stats.mode & 0o077) !== 0) {
    throw new LinkError("untrusted", `${directory} must be a directory that you own, with mode 700`);
  }
}

function directoryAt(path: string): Stats | undefined {
  try {
    const stats = statSync(path);
    return stats.isDirectory() ? stats : undefined;
  } catch {
    return undefined;
  }
}
