import { defineConfig } from "vite";

export default defineConfig({
  // The bridge admits one origin exactly, so Vite must not move to another port.
  server: { port: 5173, strictPort: true },
  // Only because `pipemirror` is linked from this repository, where it has a React of its own.
  resolve: { dedupe: ["react"] },
});
