import { IN_GVISOR } from "./namespace.ts";
import { PEERS, PYTHON } from "./process.ts";

const succeeds = (script) => new Deno.Command("sh", { args: ["-c", script] }).outputSync().success;

const PROBES = {
  Linux: () => Deno.build.os === "linux",
  root: () => /^\s*0\s+0\s+4294967295/.test(Deno.readTextFileSync("/proc/self/uid_map")),
  python: () => succeeds(`${PYTHON} -c pass`),
  "websocket-client": () => succeeds(`${PYTHON} -c 'import websocket'`),
  peers: () => succeeds(`test -d '${PEERS}'`),
  grpcio: () => succeeds(`${PYTHON} -c 'import grpc'`),
  "c-ares": () => succeeds("command -v cc && test -f /usr/include/ares.h"),
};

/**
 * A test that needs some tools. Without them it is skipped, except in CI, where it fails. One that
 * needs "Linux" uses what gVisor lacks, and is no part of the second run under it.
 */
export function test(name, needs, body) {
  if (!body) return test(name, [], needs);
  if (IN_GVISOR && needs.includes("Linux")) return;
  const missing = needs.filter((need) => !(PROBES[need]?.() ?? succeeds(`command -v ${need}`)));
  Deno.test({
    name: missing.length > 0 ? `${name} (needs ${missing.join(", ")})` : name,
    ignore: missing.length > 0 && !Deno.env.get("CI"),
    sanitizeOps: false,
    sanitizeResources: false,
    async fn() {
      if (missing.length > 0) throw new Error(`missing: ${missing.join(", ")}`);
      let timer;
      const hung = new Promise((_, reject) => {
        timer = setTimeout(reject, 120_000, new Error("the test hangs"));
      });
      await Promise.race([body(), hung]).finally(() => clearTimeout(timer));
    },
  });
}
