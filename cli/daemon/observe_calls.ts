import type { CallContext } from "../../proxy/calls/call.ts";
import type { CallObserver } from "../../proxy/calls/call_recorder.ts";
import { RefusalWarner } from "../../proxy/calls/refusal_warner.ts";
import type { CallPath } from "../call_path/call_path.ts";
import { importMessageLog } from "../protobuf/import_loaders.ts";

/** Adds to a context whatever explains, logs or counts its calls. */
export async function observeCalls(callPath: CallPath, context: CallContext): Promise<CallContext> {
  const { config, log, metrics } = callPath;
  const { accessLog, adminAddress, cloudRunVariable, env } = config;
  const warner = new RefusalWarner(log, (token) => callPath.identify(token));
  if (!accessLog && !adminAddress) return { ...context, warner };

  const { logCall } = await import("../../telemetry/access_log.ts");
  let projectId = env.GOOGLE_CLOUD_PROJECT;
  if (accessLog && cloudRunVariable) {
    callPath.metadata.fetchProjectId().then((id) => projectId = id, () => {});
  }
  const observer: CallObserver = {
    onCall(call): void {
      if (adminAddress) metrics.recordCall(call);
      if (accessLog) logCall(log, call, projectId);
    },
  };
  if (config.logMessages) {
    const { loadMessageLog } = await importMessageLog();
    observer.watchMessages = loadMessageLog(callPath, () => projectId);
  }
  return { ...context, warner, observer };
}
