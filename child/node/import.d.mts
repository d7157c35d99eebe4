export * from "./dist/commonjs/index.js";
