// The TypeScript in docs/web.md compiles, against the mixer's generated types.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { copyFileSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";

test("the manual's examples compile", (t) => {
  // Inside the project, so that its packages are found.
  const directory = mkdtempSync("manual-");
  t.after(() => rmSync(directory, { recursive: true }));
  const examples = [...readFileSync("../../docs/web.md", "utf8").matchAll(/^```tsx?\n(.*?)^```/gms)];
  assert.ok(examples.length >= 2);
  examples.forEach(([, code], index) => writeFileSync(join(directory, `example${index}.tsx`), code));
  copyFileSync("src/mixer.ts", join(directory, "mixer.ts"));
  writeFileSync(join(directory, "tsconfig.json"), JSON.stringify({ extends: "../tsconfig.json", include: ["."] }));

  const { status, stdout } = spawnSync("node_modules/.bin/tsc", ["--project", directory], { encoding: "utf8" });
  assert.equal(status, 0, stdout);
});
