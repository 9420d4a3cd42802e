// `deno task fuzz [SECONDS [FIRST_SEED]]`. A failure prints the seed that repeats it.

const HANG_MS = 30_000;

if (self.name === "fuzzer") {
  const { fuzzOnce } = await import("./cases.ts");
  self.postMessage({});
  self.onmessage = async ({ data: { seconds, seed } }) => {
    for (const end = Date.now() + seconds * 1000; Date.now() < end; seed++) {
      self.postMessage({ seed });
      await fuzzOnce(seed).catch((error) => self.postMessage({ seed, failure: error.stack }));
    }
    self.postMessage({ seed, isDone: true });
  };
} else {
  const [seconds = 60, first = 1] = Deno.args.map(Number);
  // In a worker, so that this thread can tell a hang.
  const worker = new Worker(import.meta.url, { type: "module", name: "fuzzer" });
  const fail = (seed, why) => {
    console.error(`${why}\nRepeat it with: deno task fuzz 1 ${seed}`);
    Deno.exit(1);
  };
  let [current, heardAt] = [first, Date.now()];
  setInterval(() => Date.now() - heardAt > HANG_MS && fail(current, "It hangs."), 1000);
  worker.onmessage = ({ data: { seed, failure, isDone } }) => {
    if (seed === undefined) return worker.postMessage({ seconds, seed: first });
    [current, heardAt] = [seed, Date.now()];
    if (failure) fail(seed, failure);
    if (!isDone) return;
    const megabytes = Math.round(Deno.memoryUsage().rss / 1e6);
    console.log(`${seed - first} cases from seed ${first}, no failure; ${megabytes} MB resident`);
    Deno.exit(0);
  };
}
