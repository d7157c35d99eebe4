// Bytes, with only what both Node and a browser have.

/** More arguments than this to `fromCharCode` could overflow the stack. */
const MOST_SPREAD = 8192;

export function toBase64(bytes: Uint8Array): string {
  let binary = "";
  for (let at = 0; at < bytes.length; at += MOST_SPREAD) {
    binary += Reflect.apply(String.fromCharCode, undefined, bytes.subarray(at, at + MOST_SPREAD)) as string;
  }
  return btoa(binary);
}

/** `undefined` unless the text is exactly what `toBase64` gives for some bytes. */
export function fromBase64(text: string): Uint8Array | undefined {
  let binary;
  try {
    binary = atob(text);
  } catch {
    return undefined;
  }
  // `atob` passes over blanks and missing padding.
  if (btoa(binary) !== text) return undefined;
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = binary.charCodeAt(at);
  return bytes;
}

export function areBytesEqual(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false;
  for (let at = 0; at < a.length; at++) if (a[at] !== b[at]) return false;
  return true;
}

/** Unlike `instanceof`, this knows the arrays of other frames and `vm` contexts. */
export function isBytes(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === "Uint8Array";
}
