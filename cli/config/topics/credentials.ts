import type { Topic } from "../option.ts";
import * as values from "../values.ts";

export const CREDENTIALS = {
  title: "Credentials",
  commands: ["run", "serve", "doctor", "token"],
  options: {
    credentialsFile: {
      value: "FILE",
      parse: values.text,
      help: "Google credentials, in place of metadata or Application Default Credentials.",
    },
    impersonateServiceAccount: {
      value: "EMAIL",
      parse: values.matching(/^[\w.+-]+@[\w.-]+$/, "a service account's email address"),
      help: "Get tokens for this account.",
    },
    authHeader: {
      value: "auto|authorization|serverless",
      parse: values.oneOf("auto", "authorization", "serverless"),
      default: "auto",
      commands: ["run", "serve"],
      help: "The token's header. auto is Authorization, unless the app set that.",
    },
    caFile: {
      value: "FILE",
      parse: values.text,
      variables: ["SSL_CERT_FILE"],
      help: "PEM certificates to trust beside the built-in roots.",
    },
  },
} satisfies Topic;
