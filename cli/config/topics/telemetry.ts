import type { Topic } from "../option.ts";
import * as values from "../values.ts";

export const TELEMETRY = {
  title: "Logs and probes",
  commands: ["run", "serve"],
  options: {
    adminAddress: {
      value: "[HOST]:PORT",
      parse: values.listenAddress,
      help: "Serve /startup, /readiness, /liveness and /metrics here.",
    },
    logMessages: {
      parse: values.boolean,
      implies: "accessLog",
      help: "Log each gRPC message as JSON, by --descriptors. Payloads may be private.",
    },
    logFormat: {
      value: "text|json",
      parse: values.oneOf("text", "json"),
      commands: ["run", "serve", "resolve", "doctor", "token"],
      help: "json is Cloud Logging's format, and the default on Cloud Run.",
    },
  },
} satisfies Topic;
