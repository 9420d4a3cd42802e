import type { Topic } from "../option.ts";
import * as values from "../values.ts";

export const LIMITS = {
  title: "Limits and speed",
  commands: ["run", "serve"],
  options: {
    maxBuffer: {
      value: "SIZE",
      parse: values.size(1 << 20),
      default: "32MiB",
      help: "How much memory all calls together may take for their bodies.",
    },
    maxConnections: {
      value: "N",
      parse: values.integer(1, 1_000_000),
      default: "10000",
      help: "How many connections the app may hold open.",
    },
    headTimeout: {
      value: "TIME",
      parse: values.duration(1),
      default: "60s",
      help: "How long the app may take to send a request's head.",
    },
    http1Lane: {
      value: "serve|direct",
      parse: values.oneOf("serve", "direct"),
      default: "serve",
      help: "direct sends none of the app's calls through Deno.serve, which saves CPU and memory.",
    },
  },
} satisfies Topic;
