import { Logger } from "../telemetry/logger.ts";
import type { Config } from "./config/config.ts";
import { writeStderr } from "./output.ts";

export function createLogger({ logFormat, cloudRunVariable, verbosity }: Config): Logger {
  const format = logFormat ?? (cloudRunVariable ? "json" : "text");
  return new Logger({ format, verbosity, write: writeStderr });
}
