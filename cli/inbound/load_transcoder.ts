import { Transcoder } from "../../proxy/inbound/transcode/transcoder.ts";
import type { Line } from "../../proxy/wire/turn.ts";
import { describeError } from "../../telemetry/logger.ts";
import { loadDescriptors } from "../call_path/load_descriptors.ts";
import type { Config } from "../config/config.ts";
import { usageError } from "../exit_error.ts";

export function loadTranscoder(config: Config, gatherings: Line): Transcoder {
  const descriptors = loadDescriptors(config, config.sources.transcode!);
  try {
    return new Transcoder(descriptors, gatherings);
  } catch (error) {
    throw usageError(
      `${config.sources.descriptors}: ${
        describeError(error)
      }. Correct it, and make the file again.`,
    );
  }
}
