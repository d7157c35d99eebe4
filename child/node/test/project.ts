// A user's project in a temporary directory, compiled by the real TypeScript against the package's declarations.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { TestContext } from "node:test";

import ts from "typescript";

import { BIN, ROOT, temporaryDirectory } from "./parents.js";

const PACKAGE = join(ROOT, "child/node");

const OPTIONS: ts.CompilerOptions = {
  strict: true,
  target: ts.ScriptTarget.ES2022,
  module: ts.ModuleKind.NodeNext,
  jsx: ts.JsxEmit.ReactJSX,
  verbatimModuleSyntax: true,
  skipDefaultLibCheck: true,
  types: [],
};

export class Project {
  readonly directory: string;
  readonly #files: string[] = [];

  constructor(t: TestContext) {
    this.directory = temporaryDirectory(t);
    const installed = join(this.directory, "node_modules/pipemirror");
    mkdirSync(installed, { recursive: true });
    symlinkSync(join(PACKAGE, "build/src"), join(installed, "src"));
    symlinkSync(join(PACKAGE, "node_modules/@types"), join(this.directory, "node_modules/@types"));
    const exports = { ".": "./src/index.js", "./browser": "./src/browser.js", "./react": "./src/react.js" };
    writeFileSync(join(installed, "package.json"), JSON.stringify({ type: "module", exports }));
    writeFileSync(join(this.directory, "package.json"), '{"type":"module"}');
  }

  path(name: string): string {
    return join(this.directory, name);
  }

  write(name: string, code: string): void {
    writeFileSync(this.path(name), code);
    this.#files.push(this.path(name));
  }

  /** `document` is a path in the repository. */
  generate(name: string, document: string): void {
    const args = ["--interface", join(ROOT, document), "--generate", "typescript"];
    this.write(name, execFileSync(join(BIN, "pipemirror-child"), args, { encoding: "utf8" }));
  }

  /** Fails the test at any error. Each file's JavaScript is written beside it. */
  compile(): ts.Program {
    const program = ts.createProgram(this.#files, OPTIONS);
    const host = { getCanonicalFileName: String, getCurrentDirectory: () => this.directory, getNewLine: () => "\n" };
    const errors = ts.formatDiagnostics(ts.getPreEmitDiagnostics(program), host);
    assert.ok(errors === "", errors.slice(0, 10_000));
    program.emit();
    return program;
  }
}
