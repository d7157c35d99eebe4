// The types that an interface gives.

import { Caller, Mirror, pointer, type Value } from "pipemirror";
import * as browser from "pipemirror/browser";
import { useControl, useFeed, useSignal, useValue } from "pipemirror/react";

import { typeOf } from "./same.js";
import { api, type Api, type Color, type Point, type ResultOfInt32OrString, type Shapes } from "./shapes.js";

declare const name: string;
declare const position: number;
declare const axis: "x" | "y";

const mirror = await Mirror.connect({ pipe: "shapes", interface: api, onBreaks: (breaks) => breaks[0]?.place });
typeOf(mirror).is<Mirror<Shapes, Api>>();
typeOf(new Mirror({ interface: api })).is<Mirror<Shapes, Api>>();
typeOf(await browser.Mirror.connect({ url: "", interface: api })).is<browser.Mirror<Shapes, Api>>();
typeOf(new browser.Mirror({ port: new MessageChannel().port1, interface: api }).value).is<Shapes>();

typeOf(mirror.value.numbers.big).is<number | bigint>();
typeOf(mirror.get("")).is<Shapes>();
typeOf(mirror.get("/numbers/count")).is<number>();
typeOf(mirror.get("/maybe")).is<Point | null>();
typeOf(mirror.get("/maybe/x")).is<number | undefined>();
typeOf(mirror.get("/pair/1")).is<string>();
typeOf(mirror.get("/gaps/3")).is<Color | null | undefined>();
typeOf(mirror.get("/by_name/a~1b")).is<Point | undefined>();
typeOf(mirror.get("/by_number/7")).is<string | undefined>();
typeOf(mirror.get("/by_color/dark-blue")).is<number | undefined>();
typeOf(mirror.get("/internal/radius")).is<number | undefined>();
typeOf(mirror.get("/flattened/name")).is<string>();
typeOf(mirror.get("/external/Struct/at")).is<Point | undefined>();
typeOf(mirror.get("/tree/children/0/children/1/value")).is<number | undefined>();
typeOf(mirror.get(`/by_name/${name}/${axis}`)).is<number | undefined>();
typeOf(mirror.get(`/points/items/${position}`)).is<Point | undefined>();
typeOf(mirror.get("/anything/a/0/b")).is<Value | undefined>();
typeOf(mirror.get(pointer("by_name", name))).is<Value | undefined>();
mirror.watch("/color", (color, old) => [typeOf(color).is<Color>(), typeOf(old).is<Color | undefined>()]);
mirror.onSignal("shuffled", (shapes) => typeOf(shapes).is<Shapes>());
await mirror.set("/color", "green");
await mirror.set(`/by_name/${name}`, { x: 1, y: 2 }, { send: async (point) => typeOf(point).is<Point>() });
typeOf(await mirror.waitFor((shapes) => shapes.flag)).is<Shapes>();

const { internal, external } = mirror.value;
if (internal.type === "struct") typeOf(internal.radius).is<number>();
if (external !== "Unit" && "Tuple" in external) typeOf(external.Tuple[1]).is<string>();

const caller = await Caller.connect({ interface: api });
typeOf(caller).is<Caller<Api>>();
for (const child of [mirror, caller]) {
  typeOf(await child.call("divide", [6, 3], { timeout: 10 })).is<ResultOfInt32OrString>();
  for await (const item of child.open("samples", { seed: 1n, count: 2 })) typeOf(item).is<Shapes>();
}

for (const view of [await Mirror.connect({ interface: api, only: "/by_name/a" }), new Mirror({ interface: api, only: "/by_name/a" })]) {
  typeOf(view.value).is<Point | undefined>();
  typeOf(view.get("/x")).is<number | undefined>();
  typeOf(useValue(view, "/y")).is<number | undefined>();
}

typeOf(useValue(mirror, "/color")).is<Color>();
typeOf(useFeed(mirror, "samples", { seed: 1, count: 2 }, { keep: 2 }).item).is<Shapes | undefined>();
useSignal(mirror, "shuffled", (shapes) => typeOf(shapes).is<Shapes>());
const [x, setX] = useControl(mirror, `/by_name/${name}/x`, (seed) => mirror.call("shuffle", seed));
typeOf(x).is<number | undefined>();
typeOf(setX).is<(value: number) => void>();
