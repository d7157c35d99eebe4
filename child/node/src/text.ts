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

/** The number of bytes that the text has in UTF-8. */
export function utf8Length(text: string): number {
  let length = text.length;
  for (let offset = 0; offset < text.length; offset++) {
    const unit = text.charCodeAt(offset);
    const isSurrogate = unit >= 0xd800 && unit < 0xe000;
    if (unit >= 0x80) length += unit < 0x800 || isSurrogate ? 1 : 2;
  }
  return length;
}

/** Whether the text has more than `limit` bytes in UTF-8. It counts only if the answer is in doubt. */
export function isLongerThan(text: string, limit: number): boolean {
  return 3 * text.length > limit && utf8Length(text) > limit;
}
