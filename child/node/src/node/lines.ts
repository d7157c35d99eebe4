// Cuts a stream of bytes into lines of bounded size.

// Jest's jsdom environment has no such global.
import { TextDecoder } from "node:util";

import { protocolError } from "../errors.js";
import { messageTooLarge } from "../transport.js";

const LF = 0x0a;
const decoder = new TextDecoder("utf-8", { fatal: true });

export class LineReader {
  #pieces: Buffer[] = [];
  #size = 0;

  constructor(readonly limit: number) {}

  /** The lines that this chunk completes. Throws as soon as one is over the limit, complete or not. */
  *read(chunk: Buffer): Generator<string> {
    let start = 0;
    for (let end = chunk.indexOf(LF); end !== -1; end = chunk.indexOf(LF, start)) {
      this.#add(chunk.subarray(start, end));
      start = end + 1;
      yield this.#take();
    }
    if (start < chunk.length) this.#add(chunk.subarray(start));
  }

  #add(piece: Buffer): void {
    this.#size += piece.length;
    if (this.#size > this.limit) throw messageTooLarge(this.limit);
    this.#pieces.push(piece);
  }

  #take(): string {
    const bytes = this.#pieces.length === 1 ? this.#pieces[0] : Buffer.concat(this.#pieces);
    this.#pieces = [];
    this.#size = 0;
    try {
      return decoder.decode(bytes);
    } catch {
      throw protocolError("a line is not UTF-8");
    }
  }
}
