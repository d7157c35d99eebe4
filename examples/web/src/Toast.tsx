import { useSignal } from "pipemirror/react";
import { useEffect, useState, type JSX } from "react";

import { mirror } from "./mirror";

const SHOWN_MS = 4000;

/** Shows the daemon's latest warning for a moment. */
export function Toast(): JSX.Element {
  // A new object for each signal, so that a repeated warning starts the timer again.
  const [warning, setWarning] = useState<{ channel: string }>();
  useSignal(mirror, "too-loud", (channel) => setWarning({ channel }));
  useEffect(() => {
    const timer = setTimeout(() => setWarning(undefined), SHOWN_MS);
    return () => clearTimeout(timer);
  }, [warning]);

  return (
    <div aria-live="polite">
      {warning && (
        <p className="toast">
          <strong>{warning.channel}</strong> is too loud
        </p>
      )}
    </div>
  );
}
