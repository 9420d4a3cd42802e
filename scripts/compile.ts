// The release path: `deno task compile [--target TRIPLE]` makes one executable.

import { parseArgs } from "node:util";
import { bundle } from "./bundle.ts";
import { writeCompiledForm } from "./compiled_form.ts";
import { DIST, fail, put, requirePinnedDeno, runsAsRunsd } from "./project.ts";

requirePinnedDeno();
const { target = Deno.build.target } =
  parseArgs({ args: Deno.args, options: { target: { type: "string" } } }).values;
const name = `runsd-${target}${target.includes("windows") ? ".exe" : ""}`;
put(DIST);
const problem = writeCompiledForm(`${DIST}/${name}`, await bundle(), target);
if (problem !== undefined) {
  fail(
    `deno compile failed: ${problem}\nWithout a network, \`deno task build\` makes the bundle form.`,
  );
}
if (target !== Deno.build.target) console.log(`Compiled dist/${name}, which cannot be run here.`);
else if (runsAsRunsd(`${DIST}/${name}`)) console.log(`Compiled dist/${name}`);
else fail(`dist/${name} does not run as runsd. Is DENORT_BIN set to something that is not denort?`);
