// Measures a page in Chromium. docs/web.md has the command.

import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { WebSocketServer } from "ws";

import { Rig, kill } from "../rig.js";

const ROWS = 10_000;
const COMMITS = 10_000;
const LEAF = "/rows/5000/at";

const quantile = (numbers, share) => numbers.toSorted((a, b) => a - b)[Math.floor((numbers.length - 1) * share)];

function spread(numbers, digits = 0) {
  const [median, least, most] = [0.5, 0, 1].map((share) => quantile(numbers, share).toFixed(digits));
  return `${median} (${least} to ${most})`;
}

/** One commit each millisecond. Every other one sets the watched leaf, and the rest set other rows. */
async function follow(ask, url, parent) {
  await ask("watchLeaf", url, LEAF);
  const start = performance.now();
  for (let sent = 0; sent < COMMITS; await sleep(1)) {
    for (; sent < Math.min(COMMITS, performance.now() - start); sent++) {
      const path = sent % 2 ? LEAF : `/rows/${(sent * 7) % ROWS}/note`;
      parent.stdin.write(`set ${path} "${Date.now()} ${sent}"\n`);
    }
  }
  const rate = Math.round((COMMITS * 1000) / (performance.now() - start));
  const delays = await ask("delaysUpTo", COMMITS);
  const tenth = Math.ceil(delays.length / 10);
  console.log(`one leaf of ${ROWS} rows, at ${rate} commits a second: ${delays.length} renders`);
  console.log(`  ms from edit to render: ${spread(delays)}, and 99% within ${quantile(delays, 0.99)}`);
  console.log(`  in the first tenth ${spread(delays.slice(0, tenth))}, in the last ${spread(delays.slice(-tenth))}`);
}

async function call(ask, url) {
  // The first round warms up.
  const [, ...times] = await ask("timeCalls", url, 16, 500);
  const [calls, echoes] = [times.map(({ call }) => call), times.map(({ echo }) => echo)];
  const ratios = times.map(({ call, echo }) => call / echo);
  console.log(`a call through the bridge, in µs: ${spread(calls)}`);
  console.log(`  a bare WebSocket echo: ${spread(echoes)}`);
  console.log(`  their ratio: ${spread(ratios, 2)}`);
}

const rig = new Rig();
const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
try {
  await once(server, "listening");
  const origin = await rig.serve(import.meta.dirname);
  const { url } = await rig.bridge(["--web", "0", "--origin", origin, "--grant", "echo"]);
  await rig.openUnwatched(`${origin}/#ws://127.0.0.1:${server.address().port}`);

  // The page's first connection takes orders, and its second is the bare echo.
  const [orders] = await once(server, "connection");
  server.on("connection", (socket) => socket.on("message", (text) => socket.send(text, { binary: false })));
  const ask = async (...order) => {
    orders.send(JSON.stringify(order));
    const { result, error } = JSON.parse((await once(orders, "message"))[0]);
    if (error) throw new Error(error);
    return result;
  };

  const model = join(rig.directory, "model.json");
  const rows = Array.from({ length: ROWS }, (_, row) => ({ name: `row ${row}`, note: "", at: "" }));
  writeFileSync(model, JSON.stringify({ rows }));
  const parent = rig.start("pipemirror-parent", [model, "--pipe", rig.pipe]);
  await follow(ask, url, parent);
  await kill(parent);

  rig.start("stage", [rig.pipe, model]);
  await call(ask, url);
} finally {
  server.close();
  await rig.close();
}
