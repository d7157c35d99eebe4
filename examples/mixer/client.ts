// A typed client of the mixer, in TypeScript. In a project that has the package `pipemirror`, with the daemon running:
//
//     pipemirror-child --interface mixer.json --generate typescript > mixer.ts
//     npx tsc --strict --target es2022 --module nodenext client.ts
//     PIPEMIRROR_PIPE=mixer node client.js

import { Mirror } from "pipemirror";

import { api } from "./mixer.js";

const mirror = await Mirror.connect({ interface: api });
mirror.onSignal("too-loud", (channel) => console.log(`${channel} is too loud`));

const before: number = await mirror.call("set-volume", { channel: "music", volume: 95 });
console.log(`music went from ${before} to ${mirror.get("/volumes/music")}`);

for await (const levels of mirror.open("meters")) {
  console.log(`meters: ${Object.keys(levels).join(", ")}`);
  break;
}
await mirror.close();
