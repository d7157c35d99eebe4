import { pointer } from "pipemirror/browser";
import { useControl } from "pipemirror/react";
import { useId, type CSSProperties, type JSX } from "react";

import { mirror } from "./mirror";

/** A slider for one channel's volume, from 0 to 100, above a meter for its level, from 0 to 1. */
export function Channel({ name, level }: { name: string; level: number }): JSX.Element {
  const id = useId();
  // `pointer` escapes the name, and the literal part gives the value its type.
  const path = `/volumes/${pointer(name).slice(1)}` as const;
  // This is the user's own value until the daemon has answered, so the slider never jumps back.
  const [volume = 0, setVolume, { error }] = useControl(mirror, path, (volume) =>
    mirror.call("set-volume", { channel: name, volume }),
  );

  return (
    <section className="channel" style={{ "--volume": `${volume}%`, "--level": `${level * 100}%` } as CSSProperties}>
      <label htmlFor={id}>{name}</label>
      <output htmlFor={id}>{volume}</output>
      <input id={id} type="range" value={volume} onChange={(event) => setVolume(event.target.valueAsNumber)} />
      <div className="meter" role="meter" aria-label={`Level of ${name}`} aria-valuemax={1} aria-valuenow={level} />
      {error && <p className="error">{error.message}</p>}
    </section>
  );
}
