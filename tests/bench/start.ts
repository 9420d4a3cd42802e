import assert from "node:assert/strict";
import { PROJECT } from "../stand_in/identity.mjs";
import { RUNSD, sleep } from "../support/process.ts";
import { exchange, request } from "../support/socket.ts";
import { compare, ROUNDS } from "./measure.ts";
import {
  EARLIER,
  METADATA_ADDRESS,
  PEER,
  startProxy,
  startServers,
  tokenFor,
  write,
} from "./rig.ts";

const APP_BOOT_MS = 300;
const options = { rounds: 4 * ROUNDS + 1 };

await startServers({ metadataPort: 81 });
const token = tokenFor("hello");
let metadataDelayMs;
Deno.serve({ hostname: METADATA_ADDRESS, port: 80, onListen() {} }, async () => {
  if (metadataDelayMs > 0) await sleep(metadataDelayMs);
  return new Response(token);
});

async function timeToChild([executable, ...flags]) {
  const resolvConf = write("resolv-start", "nameserver 127.0.0.53\n");
  const start = performance.now();
  const child = new Deno.Command(executable, {
    args: [
      ...flags,
      `-resolv_conf_file=${resolvConf}`,
      "-http_proxy_port=7999",
      "-dns_port=7953",
      "echo",
    ],
    clearEnv: true,
    env: {
      PATH: "/usr/bin:/bin",
      K_SERVICE: "caller",
      GCE_METADATA_HOST: `${METADATA_ADDRESS}:81`,
    },
    stdout: "piped",
  }).spawn();
  await child.stdout.getReader().read();
  const elapsed = performance.now() - start;
  assert((await child.status).success);
  return elapsed;
}

const configured = ["-gcp_region=us-central1", `-gcp_project_hash=${PROJECT.hash}`];
await compare(
  "Start until the child runs (ms)",
  {
    runsd: [RUNSD, ...configured],
    "runsd, asking metadata": [RUNSD],
    ...EARLIER && { earlier: [EARLIER, ...configured] },
    ...PEER && { original: [PEER, ...configured] },
  },
  timeToChild,
  options,
);

for (metadataDelayMs of [0, 20]) {
  await compare(
    `First call, ${APP_BOOT_MS} ms after the app starts; metadata takes ${metadataDelayMs} ms (ms)`,
    {
      runsd: [RUNSD],
      "runsd, direct lane": [RUNSD, "--http1-lane=direct"],
      ...EARLIER && { earlier: [EARLIER] },
      "runsd --warm": [RUNSD, "--warm=hello"],
      ...PEER && { original: [PEER] },
    },
    async ([executable, ...flags]) => {
      const proxy = startProxy(executable, { flags, env: { K_SERVICE: "caller" } });
      await proxy.waitFor("ready");
      await sleep(APP_BOOT_MS);
      const start = performance.now();
      assert.equal((await exchange(request("GET /"), proxy.port)).status, 200);
      const elapsed = performance.now() - start;
      await proxy.closeInput();
      await proxy.finished;
      return elapsed;
    },
    options,
  );
}
Deno.exit(0);
