import { EVERY_COMMAND, type Topic } from "../option.ts";

export const TARGETS = {
  title: "Other targets",
  commands: EVERY_COMMAND,
  options: {},
} satisfies Topic;
