import { commas, EVERY_COMMAND, type Topic } from "../option.ts";
import { parseMapping, splitMappings } from "../service_mapping.ts";
import * as values from "../values.ts";

export const EVERYDAY = {
  title: "Everyday",
  commands: EVERY_COMMAND,
  options: {
    region: {
      value: "REGION",
      parse: values.region,
      original: "gcp_region",
      help: "The region of bare names. On Cloud Run it comes from metadata.",
    },
    project: {
      value: "ID",
      parse: values.project,
      activates: true,
      help: "The project's id. runsd looks its number up with your credentials.",
    },
    projectNumber: {
      value: "NUMBER",
      parse: values.matching(/^\d{1,20}$/, "the project's number; give its id with --project"),
      help: "The number in service URLs. On Cloud Run it comes from metadata.",
    },
    service: {
      value: "NAME=URL",
      parse: parseMapping,
      split: splitMappings,
      variables: ["RUNSD_SERVICES"],
      help: "Send NAME to an https, http or h2c URL. Append ,audience=AUD to set the audience.",
    },
    emulate: {
      parse: values.boolean,
      help: "Stand in for Cloud Run locally, with a metadata server and self-signed tokens.",
    },
    as: {
      value: "NAME",
      parse: values.bareServiceName,
      implies: "emulate",
      commands: ["run", "serve"],
      help: "Emulate, and be the service NAME for all your other emulators.",
    },
    warm: {
      value: "NAMES",
      parse: values.serviceName,
      split: commas,
      commands: ["run", "serve"],
      help: "Fetch tokens for these services, and connect, while the app boots.",
    },
    user: {
      value: "USER[:GROUP]",
      parse: values.matching(/^[^:\s]+(:[^:\s]+)?$/, "name|uid[:group|gid]"),
      original: "user",
      commands: ["run"],
      help: "Run the app as this user, by name or number.",
    },
    accessLog: {
      parse: values.boolean,
      commands: ["run", "serve"],
      help: "Log a line for each call.",
    },
    verbosity: {
      value: "N",
      parse: values.integer(0, 1000),
      default: "0",
      original: "v",
      help: "1 logs start and stop; 2 also logs tokens fetched, retries and lookups.",
    },
  },
} satisfies Topic;
