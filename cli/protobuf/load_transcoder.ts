import { Transcoder } from "../../proxy/inbound/transcode/transcoder.ts";
import { describeError } from "../../telemetry/logger.ts";
import { usageError } from "../exit_error.ts";
import { loadDescriptors } from "./load_descriptors.ts";
import type { LoadTranscoder } from "./loaders.ts";

export const loadTranscoder: LoadTranscoder = (config, gatherings) => {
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
};
