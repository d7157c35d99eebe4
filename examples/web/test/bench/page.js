// The benchmark's half that runs in the browser. run.js says what to do, over the WebSocket after the `#`.

import { Caller, Mirror } from "pipemirror/browser";
import { useValue } from "pipemirror/react";
import { createElement, useLayoutEffect } from "react";
import { createRoot } from "react-dom/client";

const runner = location.hash.slice(1);
const delays = [];
let mirror;

const tasks = {
  /** Renders one leaf, which starts with the time at which it was set. Notes how late each render is. */
  async watchLeaf(url, path) {
    mirror = await Mirror.connect({ url });
    function Leaf() {
      const setAt = useValue(mirror, path);
      useLayoutEffect(() => {
        if (setAt) delays.push(Date.now() - parseInt(setAt));
      }, [setAt]);
      return setAt;
    }
    createRoot(document.body.appendChild(document.createElement("div"))).render(createElement(Leaf));
  },

  async delaysUpTo(seq) {
    while (mirror.seq < seq) await new Promise((resolve) => setTimeout(resolve, 10));
    await mirror.close();
    return delays;
  },

  /** Microseconds for a call and for a bare echo of the same text, in rounds that take turns. */
  async timeCalls(url, rounds, count) {
    const caller = await Caller.connect({ url });
    const socket = new WebSocket(runner);
    await new Promise((resolve) => (socket.onopen = resolve));
    const echo = () =>
      new Promise((resolve) => {
        socket.onmessage = resolve;
        socket.send('{"type":"call","id":1000,"method":"echo","args":7}');
      });
    const time = async (roundTrip) => {
      const start = performance.now();
      for (let done = 0; done < count; done++) await roundTrip();
      return ((performance.now() - start) * 1000) / count;
    };
    const times = [];
    for (let round = 0; round < rounds; round++) {
      times.push({ call: await time(() => caller.call("echo", 7)), echo: await time(echo) });
    }
    return times;
  },
};

const orders = new WebSocket(runner);
orders.onmessage = async ({ data }) => {
  const [task, ...args] = JSON.parse(data);
  const outcome = await tasks[task](...args).then(
    (result) => ({ result }),
    (error) => ({ error: `${error}` }),
  );
  orders.send(JSON.stringify(outcome));
};
