// Builds, then runs the unit tests and each end-to-end file in namespaces of its own.
// Arguments filter by file name.

import { canUnshare, runInNamespaces } from "./support/namespace.ts";
import { ROOT } from "./support/process.ts";

const AT_ONCE = 2;
const UNDER_GVISOR = /(main_job|init|http1|http2|real_clients)_test/;

Deno.chdir(ROOT);
Deno.env.set("DENO_NO_UPDATE_CHECK", "1");
const deno = (args, options) => new Deno.Command(Deno.execPath(), { args, ...options }).output();
if (!Deno.env.get("RUNSD_UNDER_TEST")) {
  const built = await deno(["run", "-A", "scripts/build.ts"], {
    stdout: "inherit",
    stderr: "inherit",
  });
  if (!built.success) Deno.exit(1);
}

const filesIn = (directory) =>
  [...Deno.readDirSync(directory)].map(({ name }) => `${directory}/${name}`).sort()
    .filter((path) => Deno.args.length === 0 || Deno.args.some((word) => path.includes(word)));
const TEST = ["test", "-A", "--no-check"];
const unit = filesIn("tests/unit");
const jobs = unit.length > 0 ? [() => deno([...TEST, ...unit])] : [];
const totals = { passed: 0, failed: 0, ignored: 0 };
if (canUnshare()) {
  jobs.push(...filesIn("tests/e2e").map((file) => () => runInNamespaces([...TEST, file])));
  jobs.push(
    ...filesIn("tests/e2e").filter((file) => UNDER_GVISOR.test(file)).map((file) => () =>
      runInNamespaces([...TEST, file], { env: { RUNSD_TEST_GVISOR: "1" } })
    ),
  );
} else {
  console.log("The end-to-end tests need Linux with `unshare -rnm`, which fails here.");
  totals[Deno.env.get("CI") ? "failed" : "ignored"] += filesIn("tests/e2e").length;
}

await Promise.all(Array.from({ length: AT_ONCE }, async () => {
  for (let job; (job = jobs.shift());) {
    const { success, stdout, stderr } = await job();
    const text = new TextDecoder().decode(stdout);
    console.log(text + new TextDecoder().decode(stderr));
    const summary = text.split("\n").findLast((line) => line.includes(" passed")) ?? "";
    const count = (word) => Number(new RegExp(`(\\d+) ${word}`).exec(summary)?.[1] ?? 0);
    totals.passed += count("passed");
    totals.ignored += count("ignored");
    totals.failed += count("failed") || (success ? 0 : 1);
  }
}));
console.log(`${totals.passed} passed, ${totals.failed} failed, ${totals.ignored} skipped`);
Deno.exit(totals.failed > 0 || totals.passed === 0 ? 1 : 0);
