// The parent's messages, read from lines.

import { CallError, LinkError, protocolError } from "./errors.js";
import { parseJson, resolveEscapes } from "./json-read.js";
import { ListNode, MapNode, type Tree } from "./tree.js";
import type { Fault, InterfaceCheck, Status } from "./types.js";

export const VERSION = 3;
/** The first version that has JSON. */
const OLDEST_VERSION = 2;
/** The first version that has feeds, and the check of an interface. */
export const FEEDS_VERSION = 3;

export interface Welcome {
  type: "welcome";
  version: number;
  epoch: number;
  resumed: number | undefined;
  only: string | undefined;
  signals: number | undefined;
  methods: readonly string[];
  feeds: readonly string[];
}

/** An operation of a commit. */
export type Edit =
  | { op: "set" | "include" | "exclude"; path: string; value: Tree }
  | { op: "insert"; path: string; at: number | "sorted" | "last"; value: Tree }
  | { op: "remove" | "claim"; path: string }
  | { op: "splice"; path: string; at: number; delete: number; value: Tree }
  | { op: "move"; path: string; from: number; to: number };

export type VerdictMessage = { type: "verdict"; id: number; at: number; outcome: string; faults: readonly Fault[] };
export type Reply = { type: "reply"; id: number; at: number; outcome: Tree | CallError };
export type Item = { type: "item"; id: number; at: number; value: Tree };
/** What the parent sends for one request of the child's. */
export type Answer = VerdictMessage | Reply | Item;
export type SignalMessage =
  | { type: "signal"; n: number; at: number; name: string; value: Tree }
  | { type: "missed"; n: number; at: 0; names: readonly string[] };

export type Message =
  | Welcome
  | Answer
  | SignalMessage
  | { type: "snapshot"; seq: number; value: Tree | undefined }
  | { type: "commit"; seq: number; edits: readonly Edit[] }
  | { type: "skip" | "goodbye"; seq: number }
  | { type: "status"; at: number; status: Status }
  | { type: "verify" | "ping" | "ignored" };

/** Throws a `LinkError` for a line that is malformed, and for the parent's `error`. */
export function readMessage(line: string): Message {
  if (line.startsWith("<")) throw xmlRefusal(line);
  const fields = new Fields(parseJson(line));
  const type = fields.text("type");
  switch (type) {
    case "welcome":
      return readWelcome(fields);
    case "snapshot":
      return { type, seq: fields.number("seq"), value: fields.has("value") ? fields.value() : undefined };
    case "commit":
      return { type, seq: fields.number("seq"), edits: fields.objects("ops").map(readEdit) };
    case "skip":
    case "goodbye":
      return { type, seq: fields.number("seq") };
    case "status":
      return { type, at: fields.number("at"), status: { changed: fields.flag("changed"), errors: readFaults(fields) } };
    case "verdict": {
      const outcome = fields.text("outcome");
      return { type, id: fields.number("id"), at: fields.number("at"), outcome, faults: readFaults(fields) };
    }
    case "reply": {
      const outcome = fields.has("error") ? readFailure(fields.object("error")) : fields.valueOrNull();
      return { type, id: fields.number("id"), at: fields.number("at"), outcome };
    }
    case "item":
      return { type, id: fields.number("id"), at: fields.number("at"), value: fields.valueOrNull() };
    case "signal": {
      const name = fields.text("name");
      return { type, n: fields.number("n"), at: fields.number("at"), name, value: fields.valueOrNull() };
    }
    case "missed":
      return { type, n: fields.number("n"), at: 0, names: fields.texts("names") };
    case "verify":
    case "ping":
      return { type };
    case "error":
      throw new LinkError("refused", `the parent ended the link: ${fields.text("message", "")}`);
    default:
      return { type: "ignored" };
  }
}

function readWelcome(fields: Fields): Welcome {
  const version = fields.number("version");
  if (version < OLDEST_VERSION || version > VERSION || fields.text("format") !== "json") {
    throw protocolError(`its welcome is not for JSON at version ${OLDEST_VERSION} or ${VERSION}`);
  }
  return {
    type: "welcome",
    version,
    epoch: fields.number("epoch"),
    resumed: fields.has("resumed") ? fields.number("resumed") : undefined,
    only: fields.has("only") ? fields.text("only") : undefined,
    signals: fields.has("signals") ? fields.number("signals") : undefined,
    methods: Object.freeze(fields.objects("methods").map((method) => method.text("name"))),
    feeds: Object.freeze(fields.objects("feeds").map((feed) => feed.text("name"))),
  };
}

/** Reads the result of `pipemirror:check`. */
export function readCheck(result: Tree): InterfaceCheck {
  const fields = new Fields(result);
  const breaks = fields.objects("breaks").map((found) => ({ place: found.text("place"), message: found.text("message") }));
  return { breaks, uncompared: fields.texts("uncompared") };
}

function readEdit(fields: Fields): Edit {
  const op = fields.text("op");
  const path = fields.text("path");
  switch (op) {
    case "set":
    case "include":
    case "exclude":
      return { op, path, value: fields.value() };
    case "insert":
      if (!fields.has("at")) return { op, path, at: "last", value: fields.value() };
      return { op, path, at: fields.is("at", "sorted") ? "sorted" : fields.number("at"), value: fields.value() };
    case "remove":
    case "claim":
      return { op, path };
    case "splice":
      return { op, path, at: fields.number("at"), delete: fields.number("delete"), value: fields.value() };
    case "move":
      return { op, path, from: fields.number("from"), to: fields.number("to") };
    default:
      throw protocolError(`${JSON.stringify(op)} is not an operation`);
  }
}

function readFaults(fields: Fields): Fault[] {
  return fields.objects("faults").map((fault) => ({ path: fault.text("path"), message: fault.text("message") }));
}

function readFailure(fields: Fields): CallError {
  const kind = fields.text("kind");
  const message = fields.text("message", "");
  if (kind === "not-run") return new CallError(kind, message, fields.has("reason") ? fields.text("reason") : undefined);
  return new CallError(kind === "failed" ? kind : "unknown", message);
}

const ENTITIES: Record<string, string> = { lt: "<", gt: ">", amp: "&", quot: '"', apos: "'" };

/** A parent answers in XML if it refuses before it has read the hello, or is too old for JSON. */
function xmlRefusal(line: string): LinkError {
  const content = /^<error>(.*)<\/error>\s*$/s.exec(line)?.[1];
  if (content === undefined) return protocolError("it sent XML, where JSON was asked for");
  const reason = content
    .replace(/&(lt|gt|amp|quot|apos);|&#([0-9]{1,5});/g, (_, name: string, code: string) => {
      return ENTITIES[name] ?? String.fromCodePoint(Number(code));
    })
    .replace(/_x([0-9a-fA-F]{4})_/g, (_, code: string) => String.fromCodePoint(parseInt(code, 16)));
  return new LinkError("refused", `the parent refused, and may be too old for JSON: ${reason}`);
}

/** The fields of a JSON object, each checked as it is read. */
class Fields {
  readonly #values: Map<string, Tree>;

  constructor(tree: Tree | undefined) {
    if (!(tree instanceof MapNode)) throw protocolError("expected a JSON object");
    this.#values = tree.values;
  }

  has(name: string): boolean {
    return this.#values.has(name);
  }

  is(name: string, text: string): boolean {
    return this.#values.get(name) === text;
  }

  number(name: string): number {
    const field = this.#values.get(name);
    if (typeof field !== "number" || field < 0) throw wrongField(name, "a whole number below 2^53");
    return field;
  }

  text(name: string, fallback?: string): string {
    const field = this.#values.get(name) ?? fallback;
    if (typeof field !== "string") throw wrongField(name, "a string");
    return field;
  }

  flag(name: string): boolean {
    const field = this.#values.get(name);
    if (typeof field !== "boolean") throw wrongField(name, "a boolean");
    return field;
  }

  value(): Tree {
    if (!this.has("value")) throw wrongField("value", "there");
    return this.valueOrNull();
  }

  valueOrNull(): Tree {
    return resolveEscapes(this.#values.get("value") ?? null);
  }

  object(name: string): Fields {
    return new Fields(this.#values.get(name));
  }

  objects(name: string): Fields[] {
    return this.#list(name).map((item) => new Fields(item));
  }

  texts(name: string): string[] {
    const items = this.#list(name);
    if (!items.every((item) => typeof item === "string")) throw wrongField(name, "a list of strings");
    return items;
  }

  #list(name: string): Tree[] {
    const field = this.#values.get(name) ?? new ListNode([]);
    if (!(field instanceof ListNode)) throw wrongField(name, "a list");
    return field.items;
  }
}

function wrongField(name: string, expected: string): LinkError {
  return protocolError(`the field "${name}" is not ${expected}`);
}
