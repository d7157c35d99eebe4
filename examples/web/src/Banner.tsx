import { useLinkState } from "pipemirror/react";
import type { JSX } from "react";

import { mirror } from "./mirror";

/** Says so whenever what the page shows may be out of date. */
export function Banner(): JSX.Element | null {
  const state = useLinkState(mirror);
  if (state === "live") return null;

  let text = `The mixer cannot be reached: ${mirror.error?.message ?? "the link has closed"}.`;
  if (state === "connecting") text = "Waiting for the mixer…";
  if (state === "reconnecting") text = "The mixer is away. These are its last volumes. Reconnecting…";
  return (
    <p className="banner" role="alert">
      {text}
    </p>
  );
}
