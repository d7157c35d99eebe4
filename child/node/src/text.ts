// The protocol counts and orders text by code point, and JavaScript by UTF-16 unit.

/** The offset that is `count` code points after `start`, if the text is that long. */
export function advance(text: string, start: number, count: number): number | undefined {
  let offset = start;
  for (let passed = 0; passed < count; passed++) {
    const point = text.codePointAt(offset);
    if (point === undefined) return undefined;
    offset += point > 0xffff ? 2 : 1;
  }
  return offset;
}

export function compareText(a: string, b: string): number {
  let offset = 0;
  while (offset < a.length && a.charCodeAt(offset) === b.charCodeAt(offset)) offset++;
  return (a.codePointAt(offset) ?? -1) - (b.codePointAt(offset) ?? -1);
}
