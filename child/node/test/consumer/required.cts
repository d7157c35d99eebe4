// A CommonJS program, which check-package compiles in tsc's node16 mode and runs.

import * as required from "pipemirror";
import { LinkError } from "pipemirror/browser";

async function main(): Promise<void> {
  const imported = await import("pipemirror");
  const differing = Object.entries(required).filter(([name, value]) => imported[name as keyof typeof imported] !== value);
  if (differing.length > 0) throw new Error(`import and require differ in ${differing.map(([name]) => name).join()}`);

  const browser = await import("pipemirror/browser");
  if (LinkError !== required.LinkError || browser.LinkError !== LinkError) throw new Error("the entries differ in their errors");

  const mirror: required.Mirror<{ name: string }> = await imported.Mirror.connect();
  console.log(mirror.value.name);
  await mirror.close();
}

void main();
