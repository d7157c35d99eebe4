import type { Break, Fault } from "./types.js";

/** There is no link to the parent, or it has ended. */
export class LinkError extends Error {
  override readonly name = "LinkError";

  constructor(
    readonly kind: "connect" | "untrusted" | "refused" | "protocol" | "vanished" | "hung" | "closed",
    message: string,
    options?: { cause?: unknown },
  ) {
    super(message, options);
  }
}

/** The parent's interface differs from the child's, in ways that would break the child. */
export class InterfaceError extends LinkError {
  constructor(readonly breaks: readonly Break[]) {
    const places = breaks.map(({ place, message }) => `\n  ${place}: ${message}`).join("");
    super("refused", `the parent's interface has changed, so generate this child's types again:${places}`);
  }
}

/** A call has no result, or a feed has not finished. After `not-run` it is safe to try again; after `unknown` it ran once or not at all. */
export class CallError extends Error {
  override readonly name = "CallError";

  constructor(
    readonly kind: "not-run" | "failed" | "unknown",
    message: string,
    /** Why it was not run: the parent's reason, such as `no-such-method`, or `not-live`. */
    readonly reason?: string,
  ) {
    super(message);
  }
}

/** A proposal has failed. After `unknown` it was committed once or not at all; otherwise nothing has changed. */
export class ProposeError extends Error {
  override readonly name = "ProposeError";

  constructor(
    readonly kind: "read-only" | "conflict" | "invalid" | "vetoed" | "not-live" | "unknown",
    message: string,
    readonly faults: readonly Fault[] = [],
  ) {
    super(message);
  }
}

/** A condition was not met in time. */
export class TimeoutError extends Error {
  override readonly name = "TimeoutError";
}

export function protocolError(what: string): LinkError {
  return new LinkError("protocol", `the parent broke the protocol: ${what}`);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
