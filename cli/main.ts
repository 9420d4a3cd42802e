import { describeError, type Logger, oneLine } from "../telemetry/logger.ts";
import { doctor } from "./commands/doctor.ts";
import { help } from "./commands/help.ts";
import { resolve } from "./commands/resolve.ts";
import { run } from "./commands/run.ts";
import { serve } from "./commands/serve.ts";
import { token } from "./commands/token.ts";
import { parseCommandLine } from "./config/command_line.ts";
import { buildConfig } from "./config/config.ts";
import { ExitError } from "./exit_error.ts";
import { readInvocation } from "./init/invocation.ts";
import { openLibc } from "./init/libc.ts";
import { LinuxSupervisor } from "./init/linux_supervisor.ts";
import { PortableSupervisor } from "./init/portable_supervisor.ts";
import { EXIT_SIGNAL_BASE, type Supervisor } from "./init/supervisor.ts";
import { print, writeStderr } from "./output.ts";
import { CallPath } from "./call_path/call_path.ts";
import { createLogger } from "./create_logger.ts";
import { VERSION } from "./version.ts";

/** Runs the command line, and exits. */
export async function main(): Promise<never> {
  let log: Logger | undefined;
  try {
    const libc = openLibc();
    const invocation = readInvocation(libc);
    const supervisor: Supervisor = libc
      ? new LinuxSupervisor(libc, invocation)
      : new PortableSupervisor(invocation);
    const { command, flags, operands } = parseCommandLine(invocation.args);
    if (command === "help") Deno.exit(help(operands[0]));
    if (command === "version") {
      print(`runsd ${VERSION} (Deno ${Deno.version.deno}, ${Deno.build.target})`);
      Deno.exit(0);
    }
    const config = buildConfig(flags, invocation.env);
    log = createLogger(config);
    surviveBugs(log);
    if (command === "run") Deno.exit(await run(config, operands, log, supervisor));
    if (command === "serve") Deno.exit(await serve(config, operands, log, supervisor));

    supervisor.nextStopSignal().then((signal) => Deno.exit(EXIT_SIGNAL_BASE + signal));
    Deno.exit(await { resolve, doctor, token }[command](new CallPath(config, log), operands));
  } catch (error) {
    if (log) log.error(describeError(error));
    else writeStderr(`runsd: error: ${oneLine(describeError(error))}\n`);
    Deno.exit(error instanceof ExitError ? error.exitCode : 1);
  }
}

/** The app would die with runsd, so an exception that nothing caught is only logged. */
function surviveBugs(log: Logger): void {
  addEventListener("error", (event) => {
    event.preventDefault();
    log.bug(event.error);
  });
  addEventListener("unhandledrejection", (event) => {
    event.preventDefault();
    log.bug(event.reason);
  });
}
