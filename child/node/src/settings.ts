// Checks the user's options, and fills in the defaults.

import { constants } from "node:buffer";

import { writeValue } from "./json-write.js";
import { parsePointer } from "./pointer.js";
import type { MirrorOptions, WaitOptions } from "./types.js";
import { checkTimeout, type Limit } from "./wait.js";

export interface Settings {
  pipe: string;
  only: string | undefined;
  timeout: number;
  reconnect: boolean;
  heartbeat: number;
  maxMessageBytes: number;
  maxRequestBytes: number;
  trust: readonly (string | number)[];
  signal: AbortSignal | undefined;
}

export const CALLER_OPTIONS = [
  "pipe",
  "timeout",
  "reconnect",
  "heartbeat",
  "maxMessageBytes",
  "maxRequestBytes",
  "trust",
  "signal",
];
export const MIRROR_OPTIONS = [...CALLER_OPTIONS, "only"];

export function readSettings(options: MirrorOptions, known: readonly string[]): Settings {
  checkNames(options, known);
  const { only, signal, reconnect = false, trust = [] } = options;
  const pipe = options.pipe ?? (process.env.PIPEMIRROR_PIPE || "pipemirror");
  if (typeof pipe !== "string" || ["", ".", ".."].includes(pipe) || pipe.includes("\0")) {
    throw new TypeError(`${JSON.stringify(pipe)} is not a name for a pipe`);
  }
  if (only !== undefined) {
    parsePointer(only);
    writeValue(only);
  }
  if (typeof reconnect !== "boolean") throw new TypeError("reconnect must be true or false");
  const heartbeat = checkTimeout("heartbeat", options.heartbeat ?? Infinity);
  if (heartbeat === 0) throw new RangeError("heartbeat must be above 0: leave it out to have none");
  const maxMessageBytes = checkSize("maxMessageBytes", options.maxMessageBytes ?? 256 * 2 ** 20);
  checkTrust(trust);
  checkSignal(signal);
  return {
    pipe,
    only,
    timeout: checkTimeout("timeout", options.timeout ?? 5000),
    reconnect,
    heartbeat,
    // A line has to fit in a string.
    maxMessageBytes: Math.min(maxMessageBytes, constants.MAX_STRING_LENGTH),
    maxRequestBytes: checkSize("maxRequestBytes", options.maxRequestBytes ?? 16 * 2 ** 20),
    trust: [...trust],
    signal,
  };
}

/** The limit for one wait. Throws the signal's reason if that is aborted already. */
export function readLimit(options: WaitOptions, settings: Settings, others: readonly string[] = []): Limit {
  checkNames(options, ["timeout", "signal", ...others]);
  const { timeout = settings.timeout, signal } = options;
  checkSignal(signal);
  signal?.throwIfAborted();
  return { timeout: checkTimeout("timeout", timeout), signal };
}

function checkNames(options: unknown, known: readonly string[]): void {
  const expected = `the options are an object with any of: ${known.join(", ")}`;
  if (typeof options !== "object" || options === null || options instanceof AbortSignal) throw new TypeError(expected);
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) throw new TypeError(`"${unknown}" is not an option; ${expected}`);
}

function checkSize(name: string, bytes: number): number {
  if (typeof bytes !== "number" || !(bytes >= 1)) throw new RangeError(`${name} must be 1 or more`);
  return bytes;
}

function checkSignal(signal: AbortSignal | undefined): void {
  if (signal !== undefined && typeof signal?.throwIfAborted !== "function") {
    throw new TypeError("signal must be an AbortSignal");
  }
}

function checkTrust(trust: unknown): void {
  const isUser = (user: unknown): boolean =>
    typeof user === "number" ? Number.isInteger(user) && user >= 0 : typeof user === "string" && user !== "";
  if (!Array.isArray(trust) || !trust.every(isUser)) throw new TypeError("trust must be an array of user names or ids");
  if (trust.length > 0 && process.platform === "win32") {
    throw new TypeError("trust is for Unix: on Windows, Node cannot tell who serves a pipe");
  }
}
