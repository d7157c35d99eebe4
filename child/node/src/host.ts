// The few things that Node and a browser do differently, apart from reaching the parent.

interface Host {
  process?: { nextTick?: (action: () => void) => void; emitWarning?: (message: string) => void };
  setImmediate?: (action: () => void) => unknown;
}

const host = globalThis as Host;

/** Runs `action` after the events that are already waiting, such as a socket's. */
export function afterEvents(action: () => void): void {
  if (host.setImmediate !== undefined) {
    host.setImmediate(action);
  } else if (host.process === undefined && typeof MessageChannel === "function") {
    postToSelf(action);
  } else {
    // Jest's jsdom environment hides `setImmediate`, and in Node an open channel would keep the process alive.
    setTimeout(action, 0);
  }
}

let loopback: MessageChannel | undefined;
const posted: (() => void)[] = [];

/** A browser delays a timer by up to a minute in a hidden tab, and never delays a message. */
function postToSelf(action: () => void): void {
  if (loopback === undefined) {
    loopback = new MessageChannel();
    loopback.port1.addEventListener("message", () => posted.shift()?.());
    loopback.port1.start();
  }
  posted.push(action);
  loopback.port2.postMessage(null);
}

/**
 * Resolves when every promise that can settle has, however long the chain. In Node, a tick that is asked for from
 * a promise's callback runs after all such callbacks, and before any timer or read.
 */
export function promisesSettled(): Promise<void> {
  return new Promise((resolve) => (host.process?.nextTick ? host.process.nextTick(resolve) : afterEvents(resolve)));
}

/** Makes an error an uncaught exception, without disturbing the code that is running. */
export function throwLater(error: unknown): void {
  const rethrow = (): never => {
    throw error;
  };
  if (host.process?.nextTick) host.process.nextTick(rethrow);
  else queueMicrotask(rethrow);
}

export function warn(message: string): void {
  if (host.process?.emitWarning) host.process.emitWarning(message);
  else console.warn(message);
}
