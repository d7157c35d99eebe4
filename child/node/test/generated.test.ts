// Generated files, with the real compiler and a real parent as the judges.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test, type TestContext } from "node:test";
import { pathToFileURL } from "node:url";

import ts from "typescript";

import { Mirror, type Value } from "../src/index.js";
import { BIN, ROOT, start, temporaryDirectory } from "./parents.js";
import { Project } from "./project.js";

const SHAPES = "tests/fixtures/interface/shapes.json";
const HOSTILE = "tests/fixtures/interface/hostile.json";
const SEEDS = 60;

async function shapes(t: TestContext): Promise<Mirror> {
  const pipe = join(temporaryDirectory(t), "pipe");
  start(t, join(BIN, "shapes"), [pipe]);
  const mirror = await Mirror.connect({ pipe, timeout: 20_000 });
  t.after(() => mirror.close());
  return mirror;
}

/** An expression of this value, whose type is as narrow as the value. */
function literal(value: Value): string {
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value !== "object" || value === null) return String(value);
  if (value instanceof Uint8Array) return `Uint8Array.of(${value.join()})`;
  if (Array.isArray(value)) return `[${value.map(literal).join()}]`;
  return `{${Object.entries(value).map(([key, item]) => `${JSON.stringify(key)}:${literal(item)}`).join()}}`;
}

/** The type at these keys of the file's `Api`. */
function typeInApi(program: ts.Program, file: string, ...keys: string[]): ts.Type {
  const checker = program.getTypeChecker();
  const exports = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)!)!);
  const api = checker.getDeclaredTypeOfSymbol(exports.find(({ name }) => name === "Api")!);
  return keys.reduce((type, key) => checker.getTypeOfSymbol(type.getProperty(key)!), api);
}

test("right programs compile, wrong ones do not, and those with no interface keep their types", (t) => {
  const project = new Project(t);
  project.generate("shapes.ts", SHAPES);
  const programs = join(ROOT, "child/node/test/typed");
  for (const name of readdirSync(programs)) project.write(name, readFileSync(join(programs, name), "utf8"));
  project.compile();
});

test("random values, as a mirror receives them, have the generated types", async (t) => {
  const mirror = await shapes(t);
  const lines = ['import type { Api } from "./shapes.js";'];
  const expect = (type: string, value: Value): number => lines.push(`const v${lines.length}: Api${type} = ${literal(value)};`);
  mirror.onSignal("shuffled", (value) => expect('["signals"]["shuffled"]', value));
  for (let seed = 1; seed <= SEEDS; seed++) {
    await mirror.call("shuffle", seed);
    expect('["model"]', mirror.value);
    expect('["methods"]["sample"]["result"]', await mirror.call("sample", SEEDS + seed));
  }
  for await (const item of mirror.open("samples", { seed: 1000, count: SEEDS })) expect('["feeds"]["samples"]["item"]', item);
  assert.equal(lines.length, 1 + 4 * SEEDS);

  const project = new Project(t);
  project.generate("shapes.ts", SHAPES);
  project.write("values.ts", lines.join("\n"));
  project.compile();
});

/** Text with a format, which TypeScript's `string` does not express, by the name of its field. */
const FORMATTED: Record<string, string> = {
  letter: "é",
  time: "2001-02-03T04:05:06Z",
  day: "2001-02-03",
  id: "67e55044-10b1-426f-9247-bb680e5fe0c8",
};

/** Makes random values from nothing but the compiler's view of a type. */
class Maker {
  #state = 1;

  constructor(readonly checker: ts.TypeChecker) {}

  make(type: ts.Type, depth = 0): unknown {
    const { checker } = this;
    const inner = (part: ts.Type): unknown => this.make(part, depth + 1);
    if (type.isUnion()) return this.make(type.types[this.#below(type.types.length)]!, depth);
    if (type.isStringLiteral()) return type.value;
    if (type.flags & ts.TypeFlags.BooleanLiteral) return checker.typeToString(type) === "true";
    if (type.flags & ts.TypeFlags.String) return `text ${this.#below(100)}`;
    if (type.flags & ts.TypeFlags.Number) return this.#below(100);
    if (type.flags & ts.TypeFlags.BigInt) return 2n ** 62n + BigInt(this.#below(100));
    if (type.flags & ts.TypeFlags.Null) return null;
    if (type.flags & (ts.TypeFlags.Undefined | ts.TypeFlags.Never)) return undefined;
    if (type.symbol?.name === "Uint8Array") return Uint8Array.of(this.#below(256), 255);
    if (checker.isTupleType(type)) return checker.getTypeArguments(type as ts.TypeReference).map(inner);
    // Deep collections are empty, so that a recursive value ends.
    const some = Array.from({ length: depth > 5 ? 0 : this.#below(3) }, (_, index) => index);
    if (checker.isArrayType(type)) return some.map(() => inner(type.getNumberIndexType()!));
    // The index signature of a struct with a flattened map is too wide to make values from, as the manual says.
    const [index] = type.getProperties().length === 0 ? checker.getIndexInfosOfType(type) : [];
    const keyOf = (number: number): string => (index!.keyType.flags & ts.TypeFlags.String ? `key ${number}` : String(number));
    if (index !== undefined) return Object.fromEntries(some.map((number) => [keyOf(number), inner(index.type)]));
    const fields = type.getProperties().map((field) => [field.name, FORMATTED[field.name] ?? inner(checker.getTypeOfSymbol(field))]);
    return Object.fromEntries(fields);
  }

  #below(bound: number): number {
    this.#state = (this.#state * 48271) % 0x7fffffff;
    return this.#state % bound;
  }
}

test("arguments that are made from the generated types are accepted by the Rust handlers", async (t) => {
  const project = new Project(t);
  project.generate("shapes.ts", SHAPES);
  const program = project.compile();
  const maker = new Maker(program.getTypeChecker());
  const argsOf = (method: string): unknown => maker.make(typeInApi(program, project.path("shapes.ts"), "methods", method, "args"));

  const mirror = await shapes(t);
  for (let round = 0; round < 200; round++) {
    const sent = argsOf("echo") as Record<string, unknown>;
    const echoed = await mirror.call<Record<string, unknown>>("echo", sent);
    for (const field of ["numbers", "internal", "adjacent", "untagged", "expression", "by_number", "tree"]) {
      assert.deepEqual(echoed[field], sent[field]);
    }
    for (const method of ["pick", "divide", "sample"]) await mirror.call(method, argsOf(method));
  }
});

test("a generated child is checked by a real parent", async (t) => {
  const pipe = join(temporaryDirectory(t), "pipe");
  start(t, join(BIN, "shapes"), [pipe]);
  const project = new Project(t);
  project.generate("shapes.ts", SHAPES);
  project.compile();
  const { api } = (await import(pathToFileURL(project.path("shapes.js")).href)) as { api: { document: string } };

  const mirror = await Mirror.connect({ pipe, interface: api, timeout: 20_000 });
  assert.deepEqual(mirror.interfaceCheck?.breaks, []);
  await mirror.close();
  const older = { document: api.document.replaceAll('"flag"', '"banner"') };
  await assert.rejects(Mirror.connect({ pipe, interface: older, timeout: 20_000 }), /model\/banner/);
});

test("hostile names and doc comments stay text", async (t) => {
  const project = new Project(t);
  project.generate("hostile.ts", HOSTILE);
  const file = project.path("hostile.ts");
  const program = project.compile();
  const document = JSON.parse(readFileSync(join(ROOT, HOSTILE), "utf8")) as Record<string, object> & {
    $defs: { Fields: { properties: object } };
  };

  const namesAt = (...keys: string[]): string[] => typeInApi(program, file, ...keys).getProperties().map(({ name }) => name).sort();
  for (const part of ["methods", "feeds", "signals"]) assert.deepEqual(namesAt(part), Object.keys(document[part]!).sort());
  assert.deepEqual(namesAt("model", "fields"), Object.keys(document.$defs.Fields.properties).sort());

  // Nothing has become a statement of its own, or an order to the compiler.
  const source = program.getSourceFile(file)!;
  const others = source.statements.filter((statement) => !ts.isTypeAliasDeclaration(statement)).map(({ kind }) => kind);
  const { ImportDeclaration, InterfaceDeclaration, VariableStatement } = ts.SyntaxKind;
  assert.deepEqual(others, [ImportDeclaration, InterfaceDeclaration, VariableStatement]);
  assert.match(source.text, /\* fifth.*\\@ts-ignore/);

  const exported = (await import(pathToFileURL(project.path("hostile.js")).href)) as { api: { document: string } };
  assert.deepEqual(Object.keys(exported), ["api"]);
  assert.deepEqual(Object.keys((JSON.parse(exported.api.document) as typeof document).methods!), Object.keys(document.methods!));
});
