import type { Topic } from "../option.ts";
import * as values from "../values.ts";

export const STOPPING = {
  title: "Stopping",
  commands: ["run", "serve"],
  options: {
    gracePeriod: {
      value: "TIME",
      parse: values.duration(0),
      default: "5s",
      help: "How long calls in flight may take to finish at exit.",
    },
    signalGroup: {
      parse: values.boolean,
      commands: ["run"],
      help: "Send signals to the app's whole process group, and wait for it at exit.",
    },
    shutdownDelay: {
      value: "TIME",
      parse: values.duration(0),
      default: "0s",
      commands: ["serve"],
      help: "How long to go on taking calls after SIGTERM.",
    },
  },
} satisfies Topic;
