// Builds dist/runsd: compiled where that works, and otherwise in the bundle form.
// RUNSD_FORM=bundle asks for that form outright.

import { bundle } from "./bundle.ts";
import { writeBundleForm } from "./bundle_form.ts";
import { writeCompiledForm } from "./compiled_form.ts";
import { DIST, fail, put, remove, requirePinnedDeno, runsAsRunsd } from "./project.ts";

requirePinnedDeno();
const executable = `${DIST}/runsd${Deno.build.os === "windows" ? ".exe" : ""}`;
const program = await bundle();
put(DIST);
remove(`${DIST}/lib`);

const wantsBundle = Deno.env.get("RUNSD_FORM") === "bundle";
if (wantsBundle) writeBundleForm(DIST, program);
else if (writeCompiledForm(executable, program) !== undefined || !runsAsRunsd(executable)) {
  console.log("deno compile has no usable base binary here, so this builds the bundle form.");
  writeBundleForm(DIST, program);
}
if (!runsAsRunsd(executable)) fail("dist/runsd was built, but does not run");
console.log("Built dist/runsd");
