// What the test and the benchmark share: our programs, a server for a page, and Chromium.
// PIPEMIRROR_BIN is where the programs are built. CHROMIUM names a browser that is not `chromium` on PATH.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { createInterface } from "node:readline";

import { chromium } from "playwright-core";
import { build, preview } from "vite";

const PATIENCE = 60_000;

const bin = process.env.PIPEMIRROR_BIN ?? resolve(import.meta.dirname, "../../../target/debug");

const executablePath = process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v chromium"]).toString().trim();

export class Rig {
  directory = mkdtempSync(join(tmpdir(), "page-"));
  pipe = join(this.directory, "pipe");
  #processes = [];
  #closers = [];

  start(program, args) {
    const env = { ...process.env, MIXER_PIPE: this.pipe };
    const started = spawn(join(bin, program), args, { env, stdio: ["pipe", "pipe", "inherit"] });
    this.#processes.push(started);
    return started;
  }

  /** Starts a bridge, and returns it with its URL. */
  async bridge(args) {
    const bridge = this.start("pipemirror-child", ["--pipe", this.pipe, ...args]);
    for await (const url of createInterface(bridge.stdout)) return { bridge, url };
    throw new Error("the bridge printed no URL");
  }

  /** Builds the page in `root`, and serves it. Returns its origin. */
  async serve(root) {
    const configFile = resolve(import.meta.dirname, "../vite.config.ts");
    const outDir = join(this.directory, "dist");
    const config = { root, configFile, logLevel: "warn", build: { outDir, emptyOutDir: true } };
    await build(config);
    const server = await preview({ ...config, preview: { host: "127.0.0.1", port: 0 } });
    this.#closers.push(() => server.close());
    return `http://127.0.0.1:${server.httpServer.address().port}`;
  }

  async browser(options) {
    const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
    this.#closers.push(() => browser.close());
    const context = await browser.newContext(options);
    context.setDefaultTimeout(PATIENCE);
    return context;
  }

  /** Opens a page without Playwright, which would be told of every WebSocket frame and slow it down. */
  async openUnwatched(url) {
    const quiet = ["gpu", "quic", "background-networking", "component-update", "sync"].map((it) => `--disable-${it}`);
    const args = ["--headless", "--no-first-run", ...quiet, `--user-data-dir=${join(this.directory, "profile")}`];
    if (process.getuid?.() === 0) args.push("--no-sandbox");
    const browser = spawn(executablePath, [...args, url], { stdio: "ignore" });
    this.#closers.push(() => browser.kill() && once(browser, "exit"));
    await once(browser, "spawn");
  }

  async close() {
    for (const close of this.#closers.reverse()) await close();
    await Promise.all(this.#processes.map(kill));
    rmSync(this.directory, { recursive: true, maxRetries: 5 });
  }
}

/** `kill -9`. */
export async function kill(started) {
  if (started.kill("SIGKILL")) await once(started, "exit");
}
