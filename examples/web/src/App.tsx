import { useFeed, useLinkState, useValue } from "pipemirror/react";
import type { JSX } from "react";

import { Banner } from "./Banner";
import { Channel } from "./Channel";
import { mirror } from "./mirror";
import { Toast } from "./Toast";

export function App(): JSX.Element {
  const isLive = useLinkState(mirror) === "live";
  const volumes = useValue(mirror, "/volumes") ?? {};
  // The daemon measures only while some page has this feed open.
  const { item: levels } = useFeed(mirror, "meters");

  return (
    <main>
      <header>
        <h1>Mixer</h1>
        <span className={isLive ? "link live" : "link"}>{isLive ? "Live" : "Offline"}</span>
      </header>
      <Banner />
      <fieldset disabled={!isLive} aria-label="Channels">
        {Object.keys(volumes).map((name) => (
          <Channel key={name} name={name} level={isLive ? (levels?.[name] ?? 0) : 0} />
        ))}
      </fieldset>
      <Toast />
    </main>
  );
}
