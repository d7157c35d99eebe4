// Bundles the browser's entries as a page's build would.

import { join } from "node:path";

import { build } from "esbuild";

import { ROOT } from "./parents.js";

/** A script that puts all of these entries in the global `pipemirror`. React is left out. */
export async function bundle(entries = ["browser", "react"]): Promise<string> {
  const contents = entries.map((entry) => `export * from "./${entry}.js";`).join("");
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: join(ROOT, "child/node/src") },
    bundle: true,
    minify: true,
    platform: "browser",
    globalName: "pipemirror",
    external: ["react"],
    write: false,
  });
  return outputFiles[0]!.text;
}
