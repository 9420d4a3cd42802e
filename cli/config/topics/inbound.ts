import type { Topic } from "../option.ts";

export const INBOUND = {
  title: "The inbound port",
  commands: ["run", "serve", "doctor"],
  options: {},
} satisfies Topic;
