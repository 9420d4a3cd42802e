// Other forms of the executable, made from the bundle form's files.

import { RUNTIME_FLAGS } from "../../scripts/runtime_flags.ts";
import { output, PEERS, ROOT } from "./process.ts";

export const ARM64_DENO = [
  ...["/usr/bin/qemu-aarch64-static", "-L", "/usr/aarch64-linux-gnu"],
  `${PEERS}@deno/linux-arm64-glibc/deno`,
];

/**
 * Writes a `runsd` that hands its arguments and environment straight to the runtime, as the
 * compiled form does. A shell script would change the environment on the way.
 */
export async function withoutLauncher(directory, runtime = [`${directory}/lib/deno`]) {
  // A copy, which every user can read wherever the checkout is.
  await output(["cp", "-a", `${ROOT}dist/lib`, directory]);
  const words = [...runtime, "run", ...RUNTIME_FLAGS, "--quiet", `${directory}/lib/entry.mjs`];
  const source = `#include <string.h>
    #include <unistd.h>
    int main(int argc, char **argv) {
      char *own[] = {${words.map((word) => JSON.stringify(word))}};
      char *all[${words.length} + argc];
      memcpy(all, own, sizeof own);
      memcpy(all + ${words.length}, argv + 1, argc * sizeof *argv);
      return execv(all[0], all);
    }`;
  await output(["cc", "-xc", "-o", `${directory}/runsd`, "-"], { input: source });
  return `${directory}/runsd`;
}
