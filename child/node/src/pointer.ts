// RFC 6901 JSON Pointers.

/** Builds a path from any keys and positions: `pointer("a/b", 0)` is `"/a~1b/0"`. */
export function pointer(...steps: readonly (string | number)[]): string {
  return steps.map((step) => "/" + String(step).replaceAll("~", "~0").replaceAll("/", "~1")).join("");
}

/** The steps of a path. Throws a `TypeError` if it is no JSON Pointer. */
export function parsePointer(path: string): string[] {
  if (typeof path !== "string" || (path !== "" && !path.startsWith("/")) || /~(?![01])/.test(path)) {
    throw new TypeError(
      `${JSON.stringify(path)} is not a JSON Pointer, which is empty or starts with "/", and has "~" only in "~0" and "~1"`,
    );
  }
  const steps = path.split("/").slice(1);
  return path.includes("~") ? steps.map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~")) : steps;
}

/** The position in a list that a step names, if it names one. */
export function parsePosition(step: string): number | undefined {
  return /^(0|[1-9][0-9]*)$/.test(step) ? Number(step) : undefined;
}
