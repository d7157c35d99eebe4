// Writes a proposal's operations, and reads its verdict.

import { ProposeError } from "./errors.js";
import { writeValue } from "./json-write.js";
import type { VerdictMessage } from "./messages.js";
import { parsePointer } from "./pointer.js";
import type { Operation, Verdict } from "./types.js";

/** Throws a `TypeError` or a `RangeError` for a mistake, for which the parent would end the link. */
export function writeOperations(operations: readonly Operation[]): string {
  const given: unknown = operations;
  if (!Array.isArray(given)) throw new TypeError("a proposal is an array of operations");
  return `[${Array.from(operations, writeOperation).join(",")}]`;
}

function writeOperation(operation: Operation): string {
  parsePointer(operation.path);
  const details = writeDetails(operation);
  return `{"op":"${operation.op}","path":${writeValue(operation.path)}${details}}`;
}

function writeDetails(operation: Operation): string {
  switch (operation.op) {
    case "set":
    case "include":
    case "exclude":
      return valueField(operation.value);
    case "insert":
      if (operation.at === undefined) return valueField(operation.value);
      return (operation.at === "sorted" ? ',"at":"sorted"' : countField("at", operation.at)) + valueField(operation.value);
    case "remove":
    case "claim":
      return "";
    case "splice":
      return countField("at", operation.at) + countField("delete", operation.delete) + valueField(operation.value);
    case "move":
      return countField("from", operation.from) + countField("to", operation.to);
    default:
      throw new TypeError(
        `${JSON.stringify((operation as { op: unknown }).op)} is not an operation: use set, insert, remove, splice, move, include, exclude or claim`,
      );
  }
}

function valueField(value: unknown): string {
  return `,"value":${writeValue(value)}`;
}

function countField(name: string, count: number): string {
  if (!Number.isSafeInteger(count) || count < 0) {
    throw new RangeError(`"${name}" must be a whole number from 0 up, and is ${String(count)}`);
  }
  return `,"${name}":${count}`;
}

/** Throws a `ProposeError` for a refusal. */
export function readVerdict({ at, outcome, faults }: VerdictMessage): Verdict {
  if (outcome === "committed" || outcome === "unchanged") return { seq: at, changed: outcome === "committed" };
  const kind = outcome === "read-only" || outcome === "conflict" || outcome === "invalid" ? outcome : "vetoed";
  const details = faults.map(({ path, message }) => `; at "${path}"${message && ": "}${message}`);
  throw new ProposeError(kind, `the proposal was refused (${kind})${details.join("")}`, faults);
}
