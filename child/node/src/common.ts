// What `pipemirror` and `pipemirror/browser` both export.

export { CallError, InterfaceError, LinkError, ProposeError, TimeoutError } from "./errors.js";
export { pointer } from "./pointer.js";
export type { Api, At, Interface, InterfaceOptions, Path } from "./typed.js";
export type * from "./types.js";
export { Float, type Value } from "./value.js";
