// What `import` gives in Node: the classes of the CommonJS build. A program that both imports and requires the
// package thus has one copy of each, and `instanceof` holds. Bundlers take the ES modules in dist instead.

export {
  Caller,
  CallError,
  Float,
  InterfaceError,
  LinkError,
  Mirror,
  pointer,
  ProposeError,
  TimeoutError,
} from "./dist/commonjs/index.js";
