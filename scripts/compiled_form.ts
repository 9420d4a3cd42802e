import type { Bundle } from "./bundle.ts";
import { capture, put, remove } from "./project.ts";
import { RUNTIME_FLAGS } from "./runtime_flags.ts";

/** Runs `deno compile` on the bundle. Returns why it failed, if it did. */
export function writeCompiledForm(
  output: string,
  { entry, files }: Bundle,
  target?: string,
): string | undefined {
  const scratch = Deno.makeTempDirSync();
  try {
    put(`${scratch}/runsd.js`, entry);
    for (const [name, text] of Object.entries(files)) put(`${scratch}/${name}`, text);
    remove(output);
    const args = ["compile", ...RUNTIME_FLAGS, ...target ? ["--target", target] : []];
    const rest = [
      ...Object.keys(files).flatMap((name) => ["--include", name]),
      "--output",
      output,
      "runsd.js",
    ];
    const result = capture(Deno.execPath(), [...args, ...rest], {
      cwd: scratch,
      env: { NO_COLOR: "1" },
    });
    return result.ok ? undefined : /^error: (.*)/m.exec(result.output)?.[1] ?? result.output.trim();
  } finally {
    remove(scratch);
  }
}
