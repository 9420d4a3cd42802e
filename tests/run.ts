// Builds, then runs the unit tests and each end-to-end file in namespaces of its own. In CI, the
// end-to-end tests run again without the launcher, and some under gVisor.
// `deno task test [--all] [--name=TEXT] [FILE_FILTER...]`

import { withoutLauncher } from "./support/forms.ts";
import { canUnshare, runInNamespaces, runWithoutNamespaces } from "./support/namespace.ts";
import { ROOT } from "./support/process.ts";

const UNDER_GVISOR = /\/(main_job|init|http1|http2|real_clients)_test/;
/** These do not run the executable under test, or run it in a form of their own. */
const ONCE = /\/(shipping|portable)_test/;
const REMEDY = "Tests that need namespaces were skipped, as `unshare -rnm` fails here. On Ubuntu " +
  "24.04, run them with sudo, or after: sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0. " +
  "Away from Linux, use a Linux VM.";

Deno.chdir(ROOT);
Deno.env.set("DENO_NO_UPDATE_CHECK", "1");
const deno = (args, options) => new Deno.Command(Deno.execPath(), { args, ...options }).output();
const isOwnBuild = !Deno.env.get("RUNSD_UNDER_TEST");
if (isOwnBuild) {
  const built = await deno(["run", "-A", "scripts/build.ts"], {
    stdout: "inherit",
    stderr: "inherit",
  });
  if (!built.success) Deno.exit(1);
}

const filters = Deno.args.filter((word) => !word.startsWith("--"));
const name = Deno.args.find((word) => word.startsWith("--name="))?.slice("--name=".length);
const filesIn = (directory) =>
  [...Deno.readDirSync(directory)].map(({ name }) => `${directory}/${name}`).sort()
    .filter((path) => filters.length === 0 || filters.some((word) => path.includes(word)));
const TEST = ["test", "-A", "--no-check", ...name ? ["--filter", name] : []];
const [unit, e2e] = [filesIn("tests/unit"), filesIn("tests/e2e")];
const hasNamespaces = canUnshare();
const scratch = Deno.makeTempDirSync();
Deno.chmodSync(scratch, 0o755);

const jobs = unit.length > 0 ? [["unit", () => deno([...TEST, ...unit])]] : [];
const add = (title, files, env) => {
  const run = hasNamespaces ? runInNamespaces : runWithoutNamespaces;
  jobs.push(...files.map((file) => [title, () => run([...TEST, file], { env })]));
};
add("end to end", e2e);
if (hasNamespaces && (Deno.env.get("CI") || Deno.args.includes("--all"))) {
  add("under gVisor", e2e.filter((file) => UNDER_GVISOR.test(file)), { RUNSD_TEST_GVISOR: "1" });
  if (isOwnBuild) {
    const env = {
      RUNSD_UNDER_TEST: await withoutLauncher(scratch),
      RUNSD_TEST_DENO_DIR: `${scratch}/cache`,
    };
    add("without the launcher", e2e.filter((file) => !ONCE.test(file)), env);
  }
}

const totals = { passed: 0, failed: 0, ignored: 0 };
// Without namespaces, the files share the machine's ports.
await Promise.all(Array.from({ length: hasNamespaces ? 2 : 1 }, async () => {
  while (jobs.length > 0) {
    const [title, job] = jobs.shift();
    const { success, stdout, stderr } = await job();
    const text = new TextDecoder().decode(stdout);
    console.log(`[${title}] ${text}${new TextDecoder().decode(stderr)}`);
    const summary = text.split("\n").findLast((line) => /\d+ passed \|/.test(line)) ?? "";
    const count = (word) => Number(new RegExp(`(\\d+) ${word}`).exec(summary)?.[1] ?? 0);
    totals.passed += count("passed");
    totals.ignored += count("ignored");
    totals.failed += count("failed") || (success ? 0 : 1);
  }
}));
Deno.removeSync(scratch, { recursive: true });
if (!hasNamespaces) console.log(REMEDY);
console.log(`${totals.passed} passed, ${totals.failed} failed, ${totals.ignored} skipped`);
Deno.exit(totals.failed > 0 || totals.passed === 0 ? 1 : 0);
