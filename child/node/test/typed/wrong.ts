// Programs that must not compile.

import { Caller, Mirror } from "pipemirror";
import * as browser from "pipemirror/browser";
import { useControl, useFeed, useSignal, useValue } from "pipemirror/react";

import { api } from "./shapes.js";

const mirror = await Mirror.connect({ interface: api });
const view = await Mirror.connect({ interface: api, only: "/numbers" });
const caller = await Caller.connect({ interface: api });

// @ts-expect-error A method is misspelt.
mirror.call("devide", [1, 2]);
// @ts-expect-error A feed is called.
mirror.call("samples", { seed: 1, count: 1 });
// @ts-expect-error A method is opened.
caller.open("divide", [1, 2]);
// @ts-expect-error The arguments are left out.
mirror.call("divide");
// @ts-expect-error An argument has the wrong type.
caller.call("divide", [1, "2"]);
// @ts-expect-error A field of the arguments is missing.
mirror.open("samples", { seed: 1 });
// @ts-expect-error A type argument does not turn the check off.
mirror.call<number>("devide");
// @ts-expect-error The result has another type.
const result: number = await mirror.call("divide", [1, 2]);
// @ts-expect-error A variant does not exist.
mirror.call("pick", ["Unit", { type: "circle" }, { t: "Unit" }, null]);
// @ts-expect-error A variant lacks its content.
mirror.call("pick", ["Newtype", { type: "unit" }, { t: "Unit" }, null]);
// @ts-expect-error A field is misspelt.
mirror.value.colour;
// @ts-expect-error A field belongs to only one variant.
mirror.value.internal.radius;
// @ts-expect-error A 64-bit integer may be a bigint.
const big: number = mirror.value.numbers.big;
// @ts-expect-error A field may be left out.
mirror.value.options.leftOutIfEmpty.length;
// @ts-expect-error A value is frozen.
mirror.value.flag = true;
// @ts-expect-error A path is misspelt.
mirror.get("/numbers/cuont");
// @ts-expect-error A path has no slash.
mirror.get("color");
// @ts-expect-error A path leads into text.
mirror.get("/text/length");
// @ts-expect-error A list has no such key.
mirror.get("/gaps/length");
// @ts-expect-error A tuple is shorter.
mirror.get("/pair/2");
// @ts-expect-error The keys are integers.
mirror.get("/by_number/seven");
// @ts-expect-error The keys are colors.
mirror.get("/by_color/pink");
// @ts-expect-error A path is misspelt after a variable.
mirror.get(`/by_name/${String(1)}/z`);
// @ts-expect-error A watched path is misspelt.
mirror.watch("/colour", () => {});
// @ts-expect-error A watcher takes another type.
mirror.watch("/flag", (flag: string) => flag);
// @ts-expect-error A written path is misspelt.
mirror.set("/colour", "red");
// @ts-expect-error A written value has another type.
mirror.set("/color", "pink");
// @ts-expect-error A value that may be missing cannot be set to nothing.
mirror.set("/by_name/a", undefined);
// @ts-expect-error A signal is misspelt.
mirror.onSignal("shufled", () => {});
// @ts-expect-error A listener takes another type.
mirror.onSignal("shuffled", (text: string) => text);
// @ts-expect-error A view is misspelt.
Mirror.connect({ interface: api, only: "/nmbers" });
// @ts-expect-error A view's paths start at the view.
view.get("/numbers/byte");
// @ts-expect-error A hook's path is misspelt.
useValue(mirror, "/colour");
// @ts-expect-error A hook's signal is misspelt.
useSignal(mirror, "shufled", () => {});
// @ts-expect-error A hook's feed has the wrong arguments.
useFeed(mirror, "samples", 1);
// @ts-expect-error A control's path is misspelt.
useControl(mirror, "/colour");
// @ts-expect-error A control is given another type.
useControl(mirror, "/flag")[1]("yes");
// @ts-expect-error A page has no pipe.
browser.Mirror.connect({ pipe: "shapes" });
