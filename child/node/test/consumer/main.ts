// A user's program, which check-package compiles and runs against the packed library, outside the checkout.

import { Caller, CallError, Mirror } from "pipemirror";

interface Shop {
  name: string;
  goods: { count: number }[];
}

const mirror = await Mirror.connect<Shop>();
const name: string = mirror.value.name;
// @ts-expect-error This would compile if the package had no types.
const wrong: number = mirror.state;
await mirror.proposeRetrying((shop) => [{ op: "set", path: "/goods/0/count", value: shop.goods[0].count - 1 }]);

const caller = await Caller.connect();
const reason = await caller.call("none").catch((error) => (error instanceof CallError ? error.reason : undefined));
await caller.close();

console.log(name, wrong, mirror.value.goods[0].count, reason);
await mirror.close();
