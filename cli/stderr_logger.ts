import { LineWriter } from "../telemetry/line_writer.ts";
import { Logger } from "../telemetry/logger.ts";
import type { Config } from "./config/config.ts";

/** The log on stderr. Its lines leave in the background, so flush it before an exit. */
export class StderrLogger extends Logger {
  readonly output: LineWriter;

  constructor({ logFormat, cloudRunVariable, verbosity }: Config) {
    const output = new LineWriter(Deno.stderr);
    const format = logFormat ?? (cloudRunVariable ? "json" : "text");
    super({ format, verbosity, write: output.write });
    this.output = output;
    output.onRecover = (count) => this.warn(`dropped ${count} log line(s) while stderr was full`);
  }
}
