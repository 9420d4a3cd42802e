import {
  MAX_FRAME_SIZE,
  MAX_WINDOW,
  readUint32,
  Setting,
  violation,
  windowTooLarge,
} from "./frames.ts";

const LARGEST_FRAME_SIZE = 2 ** 24 - 1;

/** The pairs in a SETTINGS frame. Throws for a value that RFC 9113 section 6.5.2 forbids. */
export function* readSettings(payload: Uint8Array): Generator<[id: number, value: number]> {
  for (let at = 0; at + 6 <= payload.length; at += 6) {
    const id = (payload[at] << 8) | payload[at + 1];
    const value = readUint32(payload, at + 2);
    if (id === Setting.initialWindow && value > MAX_WINDOW) throw windowTooLarge();
    if (id === Setting.enablePush && value > 1) throw violation("ENABLE_PUSH is neither 0 nor 1");
    if (id === Setting.maxFrameSize && (value < MAX_FRAME_SIZE || value > LARGEST_FRAME_SIZE)) {
      throw violation("MAX_FRAME_SIZE is out of range");
    }
    yield [id, value];
  }
}
