// The cost of one commit, from its line of JSON to its watcher, as the model grows.
// Exits with 1 if a commit with a watcher on one leaf costs over 3 times as much at 100,000 keys as at 1,000,
// or if a commit that adds or removes ten times the keys costs over 20 times as much, or if the browser's bundle is over
// 20 kB gzipped.

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";

import { Mirror } from "../src/index.js";
import { bundle } from "./bundle.js";
import { serve } from "./parents.js";

const ROUNDS = 9;
const MOST_BUNDLED = 20_000;

/** The median, in microseconds. Each commit sets the watched leaf and one other key. */
async function measure(pipe: string, keys: number, watched: string, commits: number): Promise<number> {
  const map = Object.fromEntries(Array.from({ length: keys }, (_, key) => [`k${key}`, 0]));
  const [parent, mirror] = await Promise.all([serve(pipe, { map }), Mirror.connect({ pipe })]);
  // Somebody holds the whole of the first value.
  const first = mirror.value;
  let calls = 0;
  mirror.watch(watched, () => calls++);

  const costs: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const lines = Array.from({ length: commits }, (_, index) => {
      const seq = round * commits + index + 1;
      const ops = [0, (seq * 7919) % keys].map((key) => ({ op: "set", path: `/map/k${key}`, value: seq }));
      return JSON.stringify({ type: "commit", seq, ops }) + "\n";
    }).join("");
    const began = process.cpuUsage();
    parent.socket.write(lines);
    while (mirror.seq < (round + 1) * commits) await parent.hear();
    const { user, system } = process.cpuUsage(began);
    costs.push((user + system) / commits);
  }
  const leastCalls = watched === "/map" ? ROUNDS : ROUNDS * commits;
  if (calls < leastCalls || first === mirror.value) throw new Error("the commits were not followed");
  await mirror.close();
  return costs.sort((a, b) => a - b)[ROUNDS >> 1] ?? NaN;
}

/** Commits that fill an empty map with these keys, and then empty it. Each takes its worst place. */
const MANY_KEYS: Record<string, (keys: string[]) => object[][]> = {
  sorted: (keys) => [
    keys.toReversed().map((path) => ({ op: "insert", path, at: "sorted", value: 0 })),
    keys.map((path) => ({ op: "remove", path })),
  ],
  "by position": (keys) => [
    keys.map((path) => ({ op: "insert", path, at: 0, value: 0 })),
    keys.map((path) => ({ op: "remove", path })),
  ],
};

/** The least milliseconds for each of the commits, which are made three times over. */
async function measureMany(pipe: string, count: number, commitsOf: (keys: string[]) => object[][]): Promise<number[]> {
  const commits = commitsOf(Array.from({ length: count }, (_, key) => `/k${String(key).padStart(7, "0")}`));
  const [parent, mirror] = await Promise.all([serve(pipe, {}), Mirror.connect({ pipe })]);
  const least = commits.map(() => Infinity);
  for (const [index, ops] of [...commits, ...commits, ...commits].entries()) {
    const line = JSON.stringify({ type: "commit", seq: index + 1, ops }) + "\n";
    const began = process.cpuUsage();
    parent.socket.write(line);
    if (!(await parent.hear()).includes('"ack"')) throw new Error("the commit did not apply");
    const { user, system } = process.cpuUsage(began);
    least[index % commits.length] = Math.min(least[index % commits.length]!, (user + system) / 1000);
  }
  await mirror.close();
  return least;
}

const bundled = gzipSync(await bundle()).length;
console.log(`pipemirror/browser and pipemirror/react, minified and gzipped: ${bundled} bytes`);
if (bundled > MOST_BUNDLED) process.exitCode = 1;

const directory = mkdtempSync(join(tmpdir(), "pm-"));
try {
  await measure(join(directory, "warm-up"), 1000, "/map/k0", 5000);
  const small = await measure(join(directory, "a"), 1000, "/map/k0", 20_000);
  const large = await measure(join(directory, "b"), 100_000, "/map/k0", 20_000);
  const smallMap = await measure(join(directory, "c"), 1000, "/map", 1);
  const largeMap = await measure(join(directory, "d"), 100_000, "/map", 1);
  const burst = await measure(join(directory, "e"), 100_000, "/map", 400);
  console.log("Processor time for a commit, at 1,000 and at 100,000 keys");
  console.log(`a watcher on one leaf: ${small.toFixed(1)} and ${large.toFixed(1)} µs, ${(large / small).toFixed(2)}×`);
  console.log(`a watcher on the map: ${smallMap.toFixed(0)} and ${largeMap.toFixed(0)} µs`);
  console.log(`the same at 100,000 keys, in a burst of 400: ${burst.toFixed(0)} µs`);
  if (large > 3 * small) process.exitCode = 1;

  console.log("Processor time for one commit of 10,000 and of 100,000 keys");
  for (const [name, commitsOf] of Object.entries(MANY_KEYS)) {
    const few = await measureMany(join(directory, `few ${name}`), 10_000, commitsOf);
    const many = await measureMany(join(directory, `many ${name}`), 100_000, commitsOf);
    for (const [index, verb] of ["added", "removed"].entries()) {
      const ratio = many[index]! / few[index]!;
      console.log(`${verb}, ${name}: ${few[index]!.toFixed(0)} and ${many[index]!.toFixed(0)} ms, ${ratio.toFixed(1)}×`);
      if (ratio > 20) process.exitCode = 1;
    }
  }
} finally {
  rmSync(directory, { recursive: true });
}
