import assert from "node:assert/strict";
import { output, ROOT } from "../support/process.ts";

Deno.test("a few seconds of fuzzing find nothing", async () => {
  const command = [Deno.execPath(), "run", "-A", `${ROOT}tests/fuzz/run.ts`, "5"];
  assert.match(
    await output(command, { env: Deno.env.toObject() }),
    /^[1-9]\d* cases .* no failure/,
  );
});
