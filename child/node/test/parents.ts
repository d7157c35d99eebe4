// Parents for the tests: a scripted one, and the real programs.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import type { TestContext } from "node:test";
import { fileURLToPath } from "node:url";

import { Mirror, type MirrorOptions, type Value } from "../src/index.js";
import { writeValue } from "../src/json-write.js";

/** From build/test, where this file is run. */
export const ROOT = fileURLToPath(new URL("../../../..", import.meta.url));
export const BIN = process.env.PIPEMIRROR_BIN ?? join(ROOT, "target/debug");

export const WELCOME = { type: "welcome", version: 3, format: "json", epoch: 9, signals: 0, schema: ["any"], methods: [] };

export function temporaryDirectory(t: TestContext): string {
  const directory = mkdtempSync(join(tmpdir(), "pm-"));
  t.after(() => rmSync(directory, { recursive: true }));
  return directory;
}

/** The parent's end of one link. */
export class Scripted {
  readonly #lines: AsyncIterator<string>;
  #seq = 0;

  constructor(readonly socket: Socket) {
    this.#lines = createInterface({ input: socket })[Symbol.asyncIterator]();
  }

  send(...messages: object[]): void {
    this.socket.write(messages.map((message) => writeValue(message) + "\n").join(""));
  }

  /** The next line. */
  async hear(): Promise<string> {
    const next = await this.#lines.next();
    assert.ok(!next.done, "the child has closed the pipe");
    return next.value;
  }

  /** The next message that is no ack. */
  async request(): Promise<Record<string, unknown> & { type: string; id: number }> {
    for (;;) {
      const message = JSON.parse(await this.hear()) as { type: string; id: number };
      if (message.type !== "ack") return message;
    }
  }

  /** Sends commits, and waits for the last one's ack. */
  async commit(...commits: object[][]): Promise<void> {
    this.send(...commits.map((ops) => ({ type: "commit", seq: ++this.#seq, ops })));
    for (let line = ""; line !== `{"type":"ack","seq":${this.#seq}}`; line = await this.hear()) {
      assert.match(line, /^$|"ack"/);
    }
  }
}

/** Listens, and resolves with the first link once its hello has come. */
export async function accept(pipe: string): Promise<Scripted> {
  const server = createServer().listen(pipe).unref();
  const [socket] = (await once(server, "connection")) as [Socket];
  socket.on("close", () => server.close());
  const parent = new Scripted(socket);
  assert.match(await parent.hear(), /"hello"/);
  return parent;
}

/** Gives a child this model as snapshot 0. */
export async function serve(pipe: string, model: unknown): Promise<Scripted> {
  const parent = await accept(pipe);
  parent.send(WELCOME, { type: "snapshot", seq: 0, value: model });
  assert.equal(await parent.hear(), '{"type":"ack","seq":0}');
  return parent;
}

export async function scripted<T = Value>(
  t: TestContext,
  model: unknown,
  options: MirrorOptions = {},
): Promise<{ parent: Scripted; mirror: Mirror<T> }> {
  const pipe = join(temporaryDirectory(t), "pipe");
  const [parent, mirror] = await Promise.all([serve(pipe, model), Mirror.connect<T>({ pipe, ...options })]);
  t.after(() => mirror.close());
  return { parent, mirror };
}

/** Starts the real parent of the common scenarios, and gives its pipe. */
export function stage(t: TestContext, model: unknown): string {
  const directory = temporaryDirectory(t);
  writeFileSync(join(directory, "model.json"), JSON.stringify(model));
  start(t, join(BIN, "stage"), [join(directory, "pipe"), join(directory, "model.json")]);
  return join(directory, "pipe");
}

/** Runs a program for the length of a test. Its input stays open. */
export function start(t: TestContext, program: string, args: string[], env = process.env): void {
  const child = spawn(program, args, { env, stdio: ["pipe", "ignore", "inherit"] });
  const exited = once(child, "exit");
  t.after(async () => {
    child.kill("SIGKILL");
    await exited;
  });
}
