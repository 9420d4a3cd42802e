// Starts the two example services under --as, and calls one without and with runsd.

const here = import.meta.dirname;
const runsd = Deno.env.get("RUNSD_UNDER_TEST") || `${here}/../dist/runsd`;
const scratch = Deno.makeTempDirSync();
const services: Deno.ChildProcess[] = [];
Deno.env.set("DENO_NO_UPDATE_CHECK", "1");
// A key and a register of its own, so that it meets none of your services.
Deno.env.set("XDG_STATE_HOME", scratch);
Deno.env.delete("PORT");

/** Starts a service, and returns the URL of its front end. */
async function startService(name: string, file: string): Promise<string> {
  const args = ["run", "--as", name, "--", Deno.execPath(), "run", "-A", `${here}/${file}`];
  const child = new Deno.Command(runsd, { args, stdout: "null", stderr: "piped" }).spawn();
  services.push(child);
  let log = "";
  for await (const bytes of child.stderr.values({ preventCancel: true })) {
    log += new TextDecoder().decode(bytes);
    const url = /(http:\/\/127[\d.:]+) /.exec(log)?.[1];
    if (!url) continue;
    console.log(`runsd run --as ${name} -- ...    its front end is ${url}`);
    return url;
  }
  throw new Error(`${name} did not start: ${log}`);
}

/** Fetches `url` with a program that knows nothing of tokens. */
async function show(title: string, prefix: string[], url: string, status: number): Promise<void> {
  const script = `const r = await fetch("${url}"); console.log(r.status + " " + await r.text())`;
  const [program, ...args] = [...prefix, Deno.execPath(), "eval", script];
  const { stdout } = await new Deno.Command(program, { args, stderr: "inherit" }).output();
  const text = new TextDecoder().decode(stdout).trim();
  console.log(`\n${title}\n  ${text}`);
  if (!text.startsWith(`${status} `)) throw new Error(`expected ${status}`);
}

try {
  const hello = await startService("hello", "http_service.ts");
  await startService("greeter", "grpc_service.ts");
  const emulate = [runsd, "run", "--emulate", "--emulate-name=app", "--"];
  await show(`Without runsd, GET ${hello}`, [], hello, 403);
  await show("With runsd, GET http://hello", emulate, "http://hello", 200);
  await show(
    "With runsd, GET http://hello/greet, which calls greeter by gRPC",
    emulate,
    "http://hello/greet",
    200,
  );
} finally {
  await Promise.allSettled(
    services.map((child) => Promise.try(() => child.kill()).then(() => child.status)),
  );
  Deno.removeSync(scratch, { recursive: true });
}
