// The first region is killed under load, and comes back.

import assert from "node:assert/strict";
import { startNginx } from "../support/nginx.ts";
import { output, RUNSD, sleep } from "../support/process.ts";
import { hostOf, startProxy, startServers } from "./rig.ts";

await startServers();
const startFirst = () =>
  startNginx(
    'keepalive_requests 100000000; server { listen 127.0.0.1:7300 http2; return 200 "first"; }',
    7300,
  );
for (
  const [title, ...load] of [["HTTP/1.1, 32", "--h1", "-c32"], ["HTTP/1.1, 320", "--h1", "-c320"], [
    "h2c, 320",
    "-c4",
    "-m80",
  ]]
) {
  const first = await startFirst();
  const proxy = startProxy(RUNSD, {
    flags: [
      "-v=1",
      `--service=s0=h2c://127.0.0.1:7300,audience=https://${hostOf("s0")}`,
      "--failover=shop=s0,hello",
    ],
  });
  await proxy.waitFor("ready");
  const report = output(["h2load", "-D12", ...load, "-H", ":authority: shop", proxy.url]);
  await sleep(2000);
  first.kill("SIGKILL");
  await sleep(2000);
  await using _ = await startFirst();
  const text = await report;
  assert.match(text, / 0 failed, 0 errored[^]* 0 4xx, 0 5xx/);
  assert.match(proxy.stderr, /s0 keeps failing[^]*s0 works again/);
  console.log(`${title} in flight: ${/(\d+) succeeded/.exec(text)[1]} GETs, none failed`);
  await proxy.closeInput();
}
Deno.exit(0);
