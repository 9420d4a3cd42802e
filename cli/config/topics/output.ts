import { EVERY_COMMAND, type Topic } from "../option.ts";
import * as values from "../values.ts";

export const OUTPUT = {
  title: "Output",
  commands: EVERY_COMMAND,
  options: {
    json: { parse: values.boolean, commands: ["resolve", "doctor"], help: "Print JSON." },
    claims: {
      parse: values.boolean,
      commands: ["token"],
      help: "Print the token's claims in its place.",
    },
    verify: {
      parse: values.boolean,
      commands: ["token"],
      help: "Check the signature against the issuer's keys.",
    },
  },
} satisfies Topic;
