import type { CallObserver } from "../../proxy/calls/call_recorder.ts";
import type { DispatchOptions } from "../../proxy/inbound/dispatch.ts";
import type { Line } from "../../proxy/wire/turn.ts";
import type { CallPath } from "../call_path/call_path.ts";
import type { Config } from "../config/config.ts";

// What needs protobuf, in types that do not.

export type LoadTranscoder = (config: Config, gatherings: Line) => {
  bindings: readonly unknown[];
  find: NonNullable<DispatchOptions["transcoderFor"]>;
};

export type LoadMessageLog = (
  callPath: CallPath,
  projectId: () => string | undefined,
) => CallObserver["watchMessages"];
