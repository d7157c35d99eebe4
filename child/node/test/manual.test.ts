// Runs the manual's examples against real parents, as a program that imports "pipemirror" would.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";

import { BIN, ROOT, start, temporaryDirectory } from "./parents.js";
import { Project } from "./project.js";

const page = readFileSync(join(ROOT, "docs/node.md"), "utf8");
const examples = Array.from(page.matchAll(/^```(js|ts|tsx)\n(.*?)^```/gms), ([, language, code]) => ({ language, code: code! }));

test("the manual has examples", () => assert.notEqual(examples.length, 0));

for (const [index, { language, code }] of examples.entries()) {
  test(`example ${index + 1} compiles, and prints what its comments say`, async (t) => {
    const project = new Project(t);
    project.write(`example.${language}`, code);
    if (language !== "js") {
      project.generate("mixer.ts", "examples/mixer/mixer.json");
      project.compile();
    }
    // A component needs a page.
    if (language === "tsx") return;

    const env = { ...process.env, XDG_RUNTIME_DIR: temporaryDirectory(t), MIXER_PIPE: "mixer" };
    const shop = [join(ROOT, "demo/shop.json"), "--pipe", "shop", "--writable", "--stay"];
    start(t, join(BIN, "pipemirror-parent"), shop, env);
    start(t, join(BIN, "examples/mixer"), ["daemon"], env);

    const args = [project.path("example.js")];
    const { stdout } = await promisify(execFile)(process.execPath, args, { env, timeout: 30_000 });
    const expected = Array.from(code.matchAll(/\/\/ prints (.*)/g), ([, line]) => `${line}\n`);
    assert.equal(stdout, expected.join(""));
  });
}
