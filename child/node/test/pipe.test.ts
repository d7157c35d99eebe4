import assert from "node:assert/strict";
import { chmodSync, chownSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { test } from "node:test";

import { windowsAddress } from "../src/node/address.js";
import { Mirror } from "../src/index.js";
import { userIds } from "../src/node/trust.js";
import { accept, scripted, serve, temporaryDirectory } from "./parents.js";

const { uid, username } = userInfo();

test("another user's socket is followed only if that user is trusted", { skip: uid !== 0 && "needs root" }, async (t) => {
  const pipe = join(temporaryDirectory(t), "pipe");
  const serving = serve(pipe, "theirs");
  chownSync(pipe, 4242, 4242);
  symlinkSync(pipe, pipe + "-link");
  await assert.rejects(Mirror.connect({ pipe }), { kind: "untrusted", message: /user 4242.*trust/ });
  await assert.rejects(Mirror.connect({ pipe: pipe + "-link", trust: [4243] }), { kind: "untrusted" });
  const mirror = await Mirror.connect({ pipe, trust: [4242] });
  assert.equal(mirror.value, "theirs");
  await serving;
  await mirror.close();
});

test("users are named or numbered", async (t) => {
  assert.deepEqual(await userIds([username, "12", 13]), [uid, 12, 13]);
  const pipe = join(temporaryDirectory(t), "pipe");
  await assert.rejects(Mirror.connect({ pipe, trust: ["no such user"] }), /cannot find the user "no such user"/);
});

test("a name is resolved again while waiting, and only in a private directory", async (t) => {
  const directory = temporaryDirectory(t);
  const runtime = join(directory, "runtime");
  const saved = process.env;
  process.env = { ...saved, TMPDIR: directory, XDG_RUNTIME_DIR: runtime };
  t.after(() => {
    process.env = saved;
  });

  const connecting = Mirror.connect({ pipe: "shop" });
  await assert.rejects(Mirror.connect({ pipe: "shop", timeout: 20 }), /no parent is listening/);
  mkdirSync(join(runtime, "pipemirror"), { recursive: true, mode: 0o700 });
  await serve(join(runtime, "pipemirror/shop"), 1);
  await (await connecting).close();

  chmodSync(join(runtime, "pipemirror"), 0o755);
  await assert.rejects(Mirror.connect({ pipe: "shop" }), /mode 700/);
});

test("on macOS without TMPDIR, a name is looked for in the user's own folder", async (t) => {
  const folder = temporaryDirectory(t);
  writeFileSync(join(folder, "getconf"), `#!/bin/sh\ntest "$1" = DARWIN_USER_TEMP_DIR && echo ${folder}/`, { mode: 0o755 });
  const { env, platform } = process;
  process.env = { PATH: folder };
  Object.defineProperty(process, "platform", { value: "darwin" });
  t.after(() => {
    process.env = env;
    Object.defineProperty(process, "platform", { value: platform });
  });
  mkdirSync(join(folder, `pipemirror-${uid}`), { mode: 0o700 });
  const [, mirror] = await Promise.all([serve(join(folder, `pipemirror-${uid}/shop`), 1), Mirror.connect({ pipe: "shop" })]);
  assert.equal(mirror.value, 1);
  await mirror.close();
});

test("a path that is too long is an error at once", async (t) => {
  const pipe = join(temporaryDirectory(t), "x".repeat(120));
  await assert.rejects(Mirror.connect({ pipe, timeout: Infinity }), /is longer than/);
});

test("a name on Windows is a named pipe", () => {
  assert.equal(windowsAddress("shop"), String.raw`\\.\pipe\shop`);
  assert.equal(windowsAddress("dotnet:shop"), String.raw`\\.\pipe\shop`);
  assert.equal(windowsAddress(String.raw`\\.\pipe\shop`), String.raw`\\.\pipe\shop`);
});

test("a refusal in XML is shown", async (t) => {
  const pipe = join(temporaryDirectory(t), "pipe");
  const connecting = assert.rejects(Mirror.connect({ pipe }), { kind: "refused", message: /: a <hello> & _x0041_$/ });
  (await accept(pipe)).socket.end("<error>a &lt;hello&gt; &amp; _x005F_x0041_</error>\n");
  await connecting;
});

test("a line is refused once it is over the limit, before its end", async (t) => {
  const { parent, mirror } = await scripted(t, 0, { maxMessageBytes: 1000 });
  parent.socket.write("x".repeat(1001));
  await assert.rejects(mirror.closed, /over the limit of 1000 bytes/);
});

test("the limit on what is sent is an option", async (t) => {
  const { mirror } = await scripted(t, 0, { maxRequestBytes: 1000 });
  await assert.rejects(mirror.call("m", "x".repeat(1000)), { reason: "limit", message: /maxRequestBytes, 1000/ });
});
