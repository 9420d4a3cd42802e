import type { Target } from "../../proxy/routing/route.ts";
import { oneLine } from "../../telemetry/logger.ts";
import type { CallPath } from "../call_path/call_path.ts";
import { type Check, runStep, type Step } from "../doctor/check.ts";
import { inboundSteps } from "../doctor/inbound_steps.ts";
import { anyTokenStep, nameStep, targetSteps } from "../doctor/service_steps.ts";
import { setupSteps } from "../doctor/setup_steps.ts";
import { checkRoutes } from "../inbound/check_routes.ts";
import { choosePorts } from "../inbound/ports.ts";
import { print } from "../output.ts";

/** Failures that leave the later steps worth trying. */
const INDEPENDENT = ["ports", "resolv.conf", "route", "keys", "transcode"];

/** Checks each step of a call in order, and changes nothing. */
export async function doctor(callPath: CallPath, names: string[]): Promise<number> {
  const checks: Check[] = [];
  /** Returns the step that keeps later ones from running, if any. */
  const runAll = async (
    steps: Step[],
    blocker?: string,
    name?: string,
  ): Promise<string | undefined> => {
    for (const step of steps) {
      const check: Check = blocker
        ? { step: step.step, name, status: "skip", detail: `${blocker} failed`, ms: 0 }
        : await runStep(step, name);
      if (check.status === "fail" && !INDEPENDENT.includes(step.step)) blocker = step.step;
      checks.push(check);
      if (!callPath.config.json) print(format(check));
    }
    return blocker;
  };
  const { config } = callPath;
  if (config.inbound) {
    checkRoutes(config, choosePorts(config, true));
    await runAll(inboundSteps(callPath));
  }
  // On a laptop, the inbound port may be all that runsd is asked for.
  const callsOut = config.isActive || !config.inbound || names.length > 0;
  const blocker = callsOut ? await runAll(setupSteps(callPath)) : undefined;
  // With no name, those that flags have given targets of their own are checked.
  const own = [config.googleApi, config.split, config.failover, config.forward].flat().map((
    { name },
  ) => name);
  if (names.length === 0) names = [...new Set(own)];
  if (callsOut && names.length === 0) await runAll([anyTokenStep(callPath)], blocker);
  for (const name of names) {
    let targets: readonly (Target | undefined)[] = [undefined];
    const failed = await runAll(
      [nameStep(callPath, name, (found) => targets = found)],
      blocker,
      name,
    );
    for (const target of targets) {
      await runAll(
        targetSteps(callPath, name, target),
        failed,
        targets.length > 1 ? target!.label : name,
      );
    }
  }

  const ok = checks.every((check) => check.status !== "fail");
  if (callPath.config.json) print(JSON.stringify({ ok, checks }, null, 2));
  return ok ? 0 : 1;
}

function format({ status, step, name, ms, detail, remedy }: Check): string {
  const subject = name === undefined ? "" : `${name}: `;
  const line = `${status.padEnd(5)}${step.padEnd(12)}${
    `${ms} ms`.padStart(8)
  }  ${subject}${detail}`;
  return oneLine(line) + (remedy ? `\n     ${oneLine(remedy)}` : "");
}
