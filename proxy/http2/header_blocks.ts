import type { MemoryBudget } from "../wire/budget.ts";
import { ByteQueue } from "../wire/byte_queue.ts";
import {
  ErrorCode,
  FrameFlag,
  MAX_WINDOW,
  ProtocolError,
  readUint32,
  violation,
} from "./frames.ts";
import { type DecodedBlock, HpackDecoder } from "./hpack_decoder.ts";

const MAX_FRAMES = 128;

/** A whole header block. */
export interface HeaderBlock {
  fields: DecodedBlock;
  endStream: boolean;
  dependsOnItself: boolean;
}

/** Puts header blocks together from HEADERS and CONTINUATION frames, and decodes them. */
export class HeaderBlockReader {
  /** The stream whose block has begun and not ended, or 0. */
  stream = 0;
  readonly #decoder: HpackDecoder;
  readonly #bytes: ByteQueue;
  #frames = 0;
  #endStream = false;
  #dependsOnItself = false;

  constructor(private readonly maxListSize: number, budget: MemoryBudget) {
    this.#decoder = new HpackDecoder(maxListSize);
    this.#bytes = new ByteQueue(budget);
  }

  /** Takes a frame's payload without its padding. Returns the block, if this frame ends it. */
  push(
    flags: number,
    id: number,
    bytes: Uint8Array,
    start: number,
    end: number,
  ): HeaderBlock | undefined {
    if (this.stream === 0) {
      const hasPriority = (flags & FrameFlag.priority) !== 0;
      this.#endStream = (flags & FrameFlag.endStream) !== 0;
      this.#dependsOnItself = hasPriority && (readUint32(bytes, start) & MAX_WINDOW) === id;
      if (hasPriority && (start += 5) > end) throw violation("a HEADERS frame is too short");
      if (flags & FrameFlag.endHeaders) return this.#decode(bytes, start, end);
      this.stream = id;
      this.#frames = 0;
    }
    this.#bytes.push(bytes, start, end);
    if (this.#bytes.length > 2 * this.maxListSize || ++this.#frames > MAX_FRAMES) {
      throw new ProtocolError(ErrorCode.enhanceYourCalm, "a header block is too large");
    }
    if (!(flags & FrameFlag.endHeaders)) return undefined;
    this.stream = 0;
    const block = this.#bytes.take();
    return this.#decode(block, 0, block.length);
  }

  close(): void {
    this.#bytes.clear();
  }

  #decode(bytes: Uint8Array, start: number, end: number): HeaderBlock {
    const fields = this.#decoder.decode(bytes, start, end);
    return { fields, endStream: this.#endStream, dependsOnItself: this.#dependsOnItself };
  }
}
