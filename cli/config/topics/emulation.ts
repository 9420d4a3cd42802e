import { EVERY_COMMAND, type Topic } from "../option.ts";
import * as values from "../values.ts";

export const EMULATION = {
  title: "Emulation",
  commands: EVERY_COMMAND,
  options: {
    allowUnauthenticated: {
      parse: values.boolean,
      commands: ["run", "serve"],
      help: "With --as: let calls without a token in, as a public service does.",
    },
    emulateName: {
      value: "NAME",
      parse: values.bareServiceName,
      commands: ["run", "serve", "doctor", "token"],
      help: "The emulated service's name, for K_SERVICE and its account.",
    },
    emulateKey: {
      value: "FILE",
      parse: values.path,
      commands: ["run", "serve", "doctor", "token"],
      help: "The emulator's signing key. It is created if missing.",
    },
  },
} satisfies Topic;
