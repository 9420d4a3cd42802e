import assert from "node:assert/strict";
import { output } from "../support/process.ts";

export const ROUNDS = Number(Deno.env.get("RUNSD_BENCH_ROUNDS") ?? 5);
const SECONDS = 2;

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

export function peakMb(pid) {
  return Number(/VmHWM:\s+(\d+)/.exec(Deno.readTextFileSync(`/proc/${pid}/status`))[1]) / 1024;
}

/** User and system time of all threads. The kernel counts it in hundredths of a second. */
function cpuMicroseconds(pid) {
  const fields = Deno.readTextFileSync(`/proc/${pid}/stat`).split(") ")[1].split(" ");
  return (Number(fields[11]) + Number(fields[12])) * 10_000;
}

/** The CPU that a contender spends on each of the calls that `load` makes and counts. */
export async function cpuPerCall(contender, load) {
  if (!contender.pid || !contender.url) return undefined;
  const before = cpuMicroseconds(contender.pid);
  const { calls } = await load(contender);
  return (cpuMicroseconds(contender.pid) - before) / calls;
}

/** h2load's arguments for a unary gRPC call, whose message is in `file`. */
export const grpcArguments = (
  file,
) => ["-d", file, "-H", "content-type: application/grpc", "-H", "te: trailers"];

export const authorization = ({ token }) => token ? ["-H", `authorization: Bearer ${token}`] : [];

export async function wrk(contender, inFlight, ...extra) {
  const text = await output([
    ...[
      "wrk",
      "-t1",
      `-c${inFlight}`,
      `-d${SECONDS}s`,
      "--latency",
      "-H",
      `Host: ${contender.host}`,
    ],
    ...[...authorization(contender), ...extra, contender.url],
  ]);
  assert.doesNotMatch(text, /Non-2xx|Socket errors/);
  const [, amount, unit] = /50%\s+([\d.]+)(us|ms)/.exec(text);
  return {
    calls: Number(/(\d+) requests in/.exec(text)[1]),
    medianMicroseconds: Number(amount) * (unit === "ms" ? 1000 : 1),
  };
}

export async function h2load({ url, host, mayFail }, inFlight, path = "/", ...extra) {
  const text = await output([
    ...["h2load", "-c4", `-m${inFlight / 4}`, `-D${SECONDS}`, "-H", `:authority: ${host}`],
    ...[...extra, url + path],
  ]);
  if (!mayFail) assert.match(text, / 0 failed[^]* 0 4xx, 0 5xx/);
  return { calls: Number(/(\d+) succeeded/.exec(text)[1]) };
}

/** Measures the contenders in turn, round after round, and prints each one's median. */
export async function compare(title, contenders, measure, { rounds = ROUNDS, warmUp = true } = {}) {
  const samples = {};
  for (let round = warmUp ? -1 : 0; round < rounds; round++) {
    for (const [name, contender] of Object.entries(contenders)) {
      const value = await measure(contender);
      if (round >= 0 && value !== undefined) (samples[name] ??= []).push(value);
    }
  }
  console.log(title);
  for (const [name, values] of Object.entries(samples)) {
    const ratio = samples.original && `${(median(values) / median(samples.original)).toFixed(2)}x`;
    const range = values.length > 1
      ? `(${Math.min(...values).toFixed(1)} to ${Math.max(...values).toFixed(1)})`
      : "";
    console.log(
      `  ${name.padEnd(24)}${median(values).toFixed(1).padStart(9)}  ${
        (ratio ?? "").padStart(6)
      }  ${range}`,
    );
  }
}
