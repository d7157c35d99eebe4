// A user's test, which check-package runs under Jest. Jest has a module loader and built-in classes of its own.

const { CallError, Mirror } = require("pipemirror");

test("a mirror proposes and calls", async () => {
  const mirror = await Mirror.connect();
  await mirror.propose([{ op: "insert", path: "/jest", value: [new Date(0), Uint8Array.of(1)] }]);
  expect(mirror.value.jest).toStrictEqual(["1970-01-01T00:00:00.000Z", Uint8Array.of(1)]);
  await expect(mirror.call("none")).rejects.toBeInstanceOf(CallError);
  await mirror.close();
});
