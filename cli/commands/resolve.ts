import { describeError, oneLine } from "../../telemetry/logger.ts";
import { usageError } from "../exit_error.ts";
import { print, writeStderr } from "../output.ts";
import type { CallPath } from "../call_path/call_path.ts";
import { type Resolution, resolveName } from "../call_path/resolve_name.ts";

/** Shows where names lead. It fetches no token and calls no service. */
export async function resolve(callPath: CallPath, names: string[]): Promise<number> {
  if (names.length === 0) throw usageError("name a service, as in: runsd resolve hello");
  const results = await Promise.all(
    names.map((name) =>
      resolveName(callPath, name).catch((error) => ({ name, error: describeError(error) }))
    ),
  );
  if (callPath.config.json) print(JSON.stringify(results, null, 2));
  else {
    for (const result of results) {
      if ("error" in result) writeStderr(`runsd: error: ${oneLine(result.error)}\n`);
      else print(format(result));
    }
  }
  return results.some((result) => "error" in result) ? 1 : 0;
}

function format({ name, addresses, url, audience, settings }: Resolution): string {
  const rows = [
    ["dns", addresses.join(", ")],
    ["url", url],
    ["audience", audience],
    ...Object.entries(settings).map(([key, { value, source }]) => [
      key.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`),
      `${value} (from ${source})`,
    ]),
  ];
  return [name, ...rows.map(([label, text]) => `  ${label.padEnd(16)}${text}`)].map(oneLine)
    .join("\n");
}
