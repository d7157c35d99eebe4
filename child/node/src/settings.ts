// Checks the user's options, and fills in the defaults.

import { Contract } from "./contract.js";
import { writeValue } from "./json-write.js";
import { parsePointer } from "./pointer.js";
import type { Transport } from "./transport.js";
import type { Api, InterfaceOptions } from "./typed.js";
import type { FeedOptions, LinkOptions, ViewOptions, WaitOptions } from "./types.js";
import { checkTimeout, type Limit } from "./wait.js";

export type Role = "mirror" | "caller";

export interface Settings {
  role: Role;
  transport: Transport;
  contract: Contract | undefined;
  only: string | undefined;
  timeout: number;
  reconnect: boolean;
  heartbeat: number;
  maxMessageBytes: number;
  maxRequestBytes: number;
  signal: AbortSignal | undefined;
}

/** The options that say where to connect, and how a transport is made from them. */
export interface TransportReader<Options> {
  names: readonly string[];
  read(options: Options): Transport;
}

type CommonOptions = LinkOptions & ViewOptions & Partial<InterfaceOptions<Api>>;

const LINK_OPTIONS = ["timeout", "reconnect", "heartbeat", "maxMessageBytes", "maxRequestBytes", "signal", "interface", "onBreaks"];
const DEFAULT_WINDOW = 256;

export function readSettings<Options>(role: Role, options: Options & CommonOptions, reader: TransportReader<Options>): Settings {
  checkNames(options, [...reader.names, ...LINK_OPTIONS, ...(role === "mirror" ? ["only"] : [])]);
  const { only, signal, reconnect = false } = options;
  if (only !== undefined) {
    parsePointer(only);
    writeValue(only);
  }
  if (typeof reconnect !== "boolean") throw new TypeError("reconnect must be true or false");
  const heartbeat = checkTimeout("heartbeat", options.heartbeat ?? Infinity);
  if (heartbeat === 0) throw new RangeError("heartbeat must be above 0: leave it out to have none");
  checkSignal(signal);
  return {
    role,
    transport: reader.read(options),
    contract: options.interface === undefined ? undefined : new Contract(options.interface, options.onBreaks),
    only,
    timeout: checkTimeout("timeout", options.timeout ?? 5000),
    reconnect,
    heartbeat,
    maxMessageBytes: checkSize("maxMessageBytes", options.maxMessageBytes ?? 256 * 2 ** 20),
    maxRequestBytes: checkSize("maxRequestBytes", options.maxRequestBytes ?? 16 * 2 ** 20),
    signal,
  };
}

export function readFeedOptions(options: FeedOptions): { window: number; limit: Limit } {
  const limit = readLimit(options, { timeout: Infinity }, ["window"]);
  const { window = DEFAULT_WINDOW } = options;
  if (!Number.isSafeInteger(window) || window < 1) throw new RangeError("window must be a whole number from 1 up");
  return { window, limit };
}

/** The limit for one wait. Throws the signal's reason if that is aborted already. */
export function readLimit(options: WaitOptions, defaults: { timeout: number }, others: readonly string[] = []): Limit {
  checkNames(options, ["timeout", "signal", ...others]);
  const { timeout = defaults.timeout, signal } = options;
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
