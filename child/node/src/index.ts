export { Caller } from "./caller.js";
export { CallError, LinkError, ProposeError, TimeoutError } from "./errors.js";
export { Mirror } from "./mirror.js";
export { pointer } from "./pointer.js";
export type * from "./types.js";
export { Float, type Value } from "./value.js";
