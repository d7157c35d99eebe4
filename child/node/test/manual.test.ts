// Runs the manual's examples against real parents, as a program that imports "pipemirror" would.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";

import { BIN, ROOT, start, temporaryDirectory } from "./parents.js";

const page = readFileSync(join(ROOT, "docs/node.md"), "utf8");
const examples = Array.from(page.matchAll(/^```js\n(.*?)^```/gms), ([, code]) => code ?? "");
const library = new URL("../src/index.js", import.meta.url).href;

test("the manual has examples", () => assert.notEqual(examples.length, 0));

for (const [index, example] of examples.entries()) {
  test(`example ${index + 1} prints what its comments say`, async (t) => {
    const env = { ...process.env, XDG_RUNTIME_DIR: temporaryDirectory(t), MIXER_PIPE: "mixer" };
    const shop = [join(ROOT, "demo/shop.json"), "--pipe", "shop", "--writable", "--stay"];
    start(t, join(BIN, "pipemirror-parent"), shop, env);
    start(t, join(BIN, "examples/mixer"), ["daemon"], env);

    const code = example.replace('from "pipemirror"', `from "${library}"`);
    const args = ["--input-type=module", "--eval", code];
    const { stdout } = await promisify(execFile)(process.execPath, args, { env, timeout: 30_000 });
    const expected = Array.from(example.matchAll(/\/\/ prints (.*)/g), ([, line]) => `${line}\n`);
    assert.equal(stdout, expected.join(""));
  });
}
