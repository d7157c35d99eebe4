// Drives the page in Chromium, against the real daemon and bridge. Each test goes on from the one before.
// With SCREENSHOT=FILE it also takes the manual's picture.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { after, before, test } from "node:test";

import { Rig, kill } from "./rig.js";

const rig = new Rig();
const errors = [];
let origin, context, daemon, bridge, url, second;

function startBridge(port) {
  const grants = ["--grant", "set-volume", "--grant", "meters"];
  return rig.bridge(["--web", port, "--origin", origin, "--token-file", join(rig.directory, "token"), ...grants]);
}

async function newPage() {
  const page = await context.newPage();
  page.on("pageerror", (error) => errors.push(error));
  return page;
}

const slider = (page, name) => page.getByRole("slider", { name });
const isLive = (page) => page.getByText("Live", { exact: true }).waitFor();
const shows = (page, name, volume) =>
  page.locator(".channel", { hasText: name }).getByText(`${volume}`, { exact: true }).waitFor();

async function metersMove(page) {
  for (let change = 0; change < 2; change++) {
    const before = await page.getByRole("meter").first().getAttribute("aria-valuenow");
    await page.waitForFunction((before) => document.querySelector(".meter").ariaValueNow !== before, before);
  }
}

before(async () => {
  origin = await rig.serve(resolve(import.meta.dirname, ".."));
  context = await rig.browser({ viewport: { width: 560, height: 420 }, colorScheme: "dark" });
  ({ bridge, url } = await startBridge("0"));
  second = await newPage();
});

after(() => rig.close());

test("a page waits for the daemon, and then shows its volumes and live meters", async () => {
  await second.goto(`${origin}/#${url}`);
  await second.getByRole("alert").getByText("Waiting for the mixer").waitFor();
  daemon = rig.start("examples/mixer", ["daemon"]);
  await shows(second, "music", 50);
  await shows(second, "voice", 70);
  await metersMove(second);
  assert.equal(await second.getByRole("alert").count(), 0);
});

test("a drag never jumps back though answers are late, and a second page follows it", async () => {
  const page = await newPage();
  await page.routeWebSocket(/^ws:/, (socket) => {
    socket.connectToServer().onMessage((message) => setTimeout(() => socket.send(message), 40));
  });
  await page.goto(`${origin}/#${url}`);
  await shows(page, "music", 50);
  await page
    .locator("output")
    .first()
    .evaluate((output) => {
      window.shown = [];
      const observer = new MutationObserver(() => window.shown.push(Number(output.textContent)));
      observer.observe(output, { characterData: true, childList: true, subtree: true });
    });

  const { x, y, width, height } = await slider(page, "music").boundingBox();
  await page.mouse.move(x + width / 2, y + height / 2);
  await page.mouse.down();
  await page.mouse.move(x, y + height / 2, { steps: 60 });
  await page.mouse.up();
  await shows(second, "music", 0);

  const shown = await page.evaluate(() => window.shown);
  assert.ok(shown.length > 20, `${shown}`);
  assert.deepEqual(
    shown,
    shown.toSorted((a, b) => b - a),
  );
  assert.equal(await slider(page, "music").inputValue(), "0");
  await page.close();
});

test("the signal is a toast, and a reload shows what was set", async () => {
  await slider(second, "music").fill("94");
  await second.locator(".toast", { hasText: "music is too loud" }).waitFor();
  if (process.env.SCREENSHOT) {
    await metersMove(second);
    await second.evaluate(() => document.activeElement.blur());
    await second.screenshot({ path: process.env.SCREENSHOT });
  }
  await second.reload();
  await shows(second, "music", 94);
});

test("after kill -9 of the daemon there is a banner, until the next daemon comes", async () => {
  await kill(daemon);
  await second.getByRole("alert").getByText("The mixer is away").waitFor();
  assert.ok(await slider(second, "music").isDisabled());
  await shows(second, "music", 94);

  daemon = rig.start("examples/mixer", ["daemon"]);
  await shows(second, "music", 50);
  await isLive(second);
  await metersMove(second);
});

test("a page outlives its bridge, and learns what it has missed", async () => {
  await kill(bridge);
  await second.getByRole("alert").waitFor();
  rig.start("examples/mixer", ["set", "voice", "12"]);
  ({ bridge } = await startBridge(new URL(url).port));
  await shows(second, "voice", 12);
  await isLive(second);
});

test("a page with a wrong token, or with no URL, says so and shows nothing", async () => {
  for (const [fragment, reason] of [
    [`${url}0`, "the right token"],
    ["", "needs the bridge's URL"],
  ]) {
    const page = await context.newPage();
    await page.goto(`${origin}/#${fragment}`);
    await page.getByText(reason).waitFor();
    assert.equal(await page.getByRole("slider").count(), 0);
    await page.close();
  }
});

test("text with markup in it stays text", async () => {
  const markup = `<img src=x onerror="document.title='run'"></label><b>~1`;
  const model = join(rig.directory, "model.json");
  writeFileSync(model, JSON.stringify({ volumes: { [markup]: 33 } }));
  await kill(daemon);
  const parent = rig.start("pipemirror-parent", [model, "--pipe", rig.pipe]);
  await shows(second, "onerror", 33);
  parent.stdin.write(`emit too-loud ${JSON.stringify(markup)}\n`);

  assert.equal(await second.locator(".toast strong").textContent(), markup);
  assert.equal(await second.locator("label").textContent(), markup);
  assert.equal(await second.locator("img, b").count(), 0);
  assert.equal(await second.title(), "Mixer");
  assert.deepEqual(errors, []);
});
