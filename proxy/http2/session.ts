import { CallError, connectionLost } from "../message/call_error.ts";
import type { Fields } from "../message/flow.ts";
import { decodeLatin1 } from "../message/latin1.ts";
import { ByteQueue } from "../wire/byte_queue.ts";
import type { Wire, WireHandler } from "../wire/wire.ts";
import {
  DEFAULT_WINDOW,
  ErrorCode,
  FrameFlag,
  type FrameHandler,
  FrameReader,
  FrameType,
  FrameWriter,
  MAX_WINDOW,
  ProtocolError,
  readUint32,
  Setting,
} from "./frames.ts";
import { type DecodedBlock, HpackDecoder } from "./hpack_decoder.ts";
import { HpackEncoder } from "./hpack_encoder.ts";
import { INITIAL_WINDOW } from "./receive_window.ts";
import { Stream, type StreamOwner } from "./stream.ts";

export interface SessionOptions {
  /** Names the peer in errors. */
  peer: string;
  maxHeaderList: number;
}

/** So large that only the streams' own windows ever hold the peer back. */
const CONNECTION_WINDOW = 1 << 30;
/** DATA never piles up this far, so it takes a peer that provokes replies and reads none. */
const MAX_BUFFERED = 512 << 10;

/** What both ends of an HTTP/2 connection do alike (RFC 9113). */
export abstract class Session<S extends Stream> implements WireHandler, FrameHandler, StreamOwner {
  readonly peer: string;
  readonly frames: FrameWriter;
  readonly streams = new Map<number, S>();
  readonly blocked = new Set<Stream>();
  sendWindow = DEFAULT_WINDOW;
  peerInitialWindow = DEFAULT_WINDOW;
  protected peerMaxStreams = Infinity;
  protected hasPeerSettings = false;
  readonly #maxHeaderList: number;
  readonly #reader = new FrameReader();
  readonly #encoder = new HpackEncoder();
  readonly #decoder: HpackDecoder;
  #partialBlock: { stream: number; endStream: boolean; bytes: ByteQueue } | undefined;
  #unacknowledged = 0;

  constructor(readonly wire: Wire, options: SessionOptions) {
    this.peer = options.peer;
    this.#maxHeaderList = options.maxHeaderList;
    this.#decoder = new HpackDecoder(options.maxHeaderList);
    this.frames = new FrameWriter(wire);
  }

  protected abstract onHeaders(id: number, block: DecodedBlock, endStream: boolean): void;
  protected abstract onReset(stream: S, code: number): void;
  protected abstract onGoAway(lastStream: number, code: number, debug: string): void;
  /** The last stream that this end has acted on, for GOAWAY. */
  protected abstract readonly lastPeerStream: number;
  /** A stream closed, or the peer's settings changed. */
  protected abstract onChange(): void;

  protected onPingAnswer(): void {}
  /** A HEADERS or DATA frame came. */
  protected onMessageFrame(): void {}

  /** Whether the peer owes its first SETTINGS, or the rest of a header block. */
  protected get isMidHead(): boolean {
    return !this.hasPeerSettings || this.#partialBlock !== undefined || this.#reader.isMidHeaders;
  }

  protected sendSettings(own: [id: number, value: number]): void {
    this.frames.settings([
      own,
      [Setting.initialWindow, INITIAL_WINDOW],
      [Setting.maxHeaderList, this.#maxHeaderList],
    ]);
    this.frames.words(FrameType.windowUpdate, 0, CONNECTION_WINDOW - DEFAULT_WINDOW);
  }

  protected sendGoAway(code: number): void {
    this.frames.words(FrameType.goAway, 0, this.lastPeerStream, code);
  }

  sendHeaders(id: number, pseudo: Fields, fields: Fields, endStream: boolean): void {
    const length = this.#encoder.encode(pseudo, fields);
    this.frames.headerBlock(id, this.#encoder.buffer, length, endStream);
  }

  forget(stream: Stream): void {
    this.streams.delete(stream.id);
    this.blocked.delete(stream);
    this.onChange();
  }

  onData(bytes: Uint8Array): void {
    try {
      this.#reader.push(bytes, this);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.failConnection(error);
    }
    if (this.wire.buffered > MAX_BUFFERED && this.wire.congested) this.wire.pause();
  }

  protected failConnection(error: ProtocolError): void {
    this.sendGoAway(error.code);
    this.wire.close();
    const message = `bad HTTP/2 from ${this.peer}: ${error.message}`;
    this.loseStreams(new CallError("http_protocol_error", message, { retry: "idempotent" }));
  }

  onEnd(): void {
    this.wire.destroy();
  }

  onDrain(): void {
    this.wire.resume();
    this.#flushBlocked();
  }

  onClose(error?: unknown): void {
    this.loseStreams(connectionLost(this.peer, error));
  }

  protected loseStreams(error: CallError): void {
    this.#partialBlock?.bytes.clear();
    for (const stream of [...this.streams.values()]) stream.lose(error);
  }

  onFrame(
    type: number,
    flags: number,
    id: number,
    bytes: Uint8Array,
    start: number,
    end: number,
  ): void {
    if (
      this.#partialBlock && (type !== FrameType.continuation || id !== this.#partialBlock.stream)
    ) {
      throw violation("a header block was interrupted");
    }
    if (!this.hasPeerSettings && type !== FrameType.settings) {
      throw violation("the first frame is not SETTINGS");
    }
    if (type === FrameType.data || type === FrameType.headers) {
      if (id === 0) throw violation("a message came on stream 0");
      this.onMessageFrame();
      const frameSize = end - start;
      if (flags & FrameFlag.padded) end -= bytes[start++];
      if (type === FrameType.headers && flags & FrameFlag.priority) start += 5;
      if (!(start <= end)) throw violation("a frame's padding is too long");
      if (type === FrameType.headers) this.#onHeaderFragment(flags, id, bytes, start, end);
      else this.#onDataFrame(flags, id, bytes.subarray(start, end), frameSize);
    } else if (type === FrameType.continuation) {
      if (!this.#partialBlock) throw violation("CONTINUATION follows no HEADERS");
      this.#onHeaderFragment(flags, id, bytes, start, end);
    } else this.#onControlFrame(type, flags, id, bytes.subarray(start, end));
  }

  #onDataFrame(flags: number, id: number, chunk: Uint8Array, frameSize: number): void {
    if ((this.#unacknowledged += frameSize) >= CONNECTION_WINDOW / 4) {
      this.frames.words(FrameType.windowUpdate, 0, this.#unacknowledged);
      this.#unacknowledged = 0;
    }
    // Frames may still come for a stream that this end has reset.
    const stream = this.streams.get(id);
    stream?.receiveData(chunk, frameSize);
    if (flags & FrameFlag.endStream) stream?.receiveEnd();
  }

  #onHeaderFragment(
    flags: number,
    id: number,
    bytes: Uint8Array,
    start: number,
    end: number,
  ): void {
    const endStream = (flags & FrameFlag.endStream) !== 0;
    if (!this.#partialBlock && flags & FrameFlag.endHeaders) {
      return this.onHeaders(id, this.#decoder.decode(bytes, start, end), endStream);
    }
    const partial = this.#partialBlock ??= {
      stream: id,
      endStream,
      bytes: new ByteQueue(this.wire.budget),
    };
    partial.bytes.push(bytes, start, end);
    if (partial.bytes.length > 4 * this.#maxHeaderList) {
      throw new ProtocolError(ErrorCode.enhanceYourCalm, "a header block is too large");
    }
    if (!(flags & FrameFlag.endHeaders)) return;
    this.#partialBlock = undefined;
    const block = partial.bytes.take();
    this.onHeaders(id, this.#decoder.decode(block, 0, block.length), partial.endStream);
  }

  /** Frames of other types, PRIORITY among them, are ignored as the RFC asks. */
  #onControlFrame(type: number, flags: number, id: number, payload: Uint8Array): void {
    const { length } = payload;
    switch (type) {
      case FrameType.windowUpdate:
        expectShape(length === 4);
        return this.#onWindowUpdate(id, readUint32(payload, 0) & MAX_WINDOW);
      case FrameType.reset: {
        expectShape(length === 4 && id !== 0);
        const stream = this.streams.get(id);
        return stream && this.onReset(stream, readUint32(payload, 0));
      }
      case FrameType.settings:
        expectShape(id === 0 && (flags & FrameFlag.ack ? length === 0 : length % 6 === 0));
        if (flags & FrameFlag.ack) return;
        this.applySettings(payload);
        this.hasPeerSettings = true;
        this.frames.header(FrameType.settings, FrameFlag.ack, 0, 0);
        this.#flushBlocked();
        return this.onChange();
      case FrameType.ping:
        expectShape(length === 8 && id === 0);
        if (flags & FrameFlag.ack) return this.onPingAnswer();
        this.frames.header(FrameType.ping, FrameFlag.ack, 0, 8);
        return this.wire.write(payload);
      case FrameType.goAway:
        expectShape(length >= 8 && id === 0);
        return this.onGoAway(
          readUint32(payload, 0) & MAX_WINDOW,
          readUint32(payload, 4),
          decodeLatin1(payload, 8, length),
        );
      case FrameType.pushPromise:
        throw violation("push is not enabled");
    }
  }

  protected applySettings(payload: Uint8Array): void {
    for (let at = 0; at + 6 <= payload.length; at += 6) {
      const id = (payload[at] << 8) | payload[at + 1];
      const value = readUint32(payload, at + 2);
      if (id === Setting.headerTableSize) this.#encoder.limitTable(value);
      else if (id === Setting.maxStreams) this.peerMaxStreams = value;
      else if (id === Setting.initialWindow) {
        if (value > MAX_WINDOW) throw windowTooLarge();
        for (const stream of this.streams.values()) {
          stream.sendWindow += value - this.peerInitialWindow;
        }
        this.peerInitialWindow = value;
      }
    }
  }

  #onWindowUpdate(id: number, increment: number): void {
    if (id === 0) {
      if (increment === 0) throw violation("a window update is zero");
      if ((this.sendWindow += increment) > MAX_WINDOW) throw windowTooLarge();
      return this.#flushBlocked();
    }
    const stream = this.streams.get(id);
    if (!stream) return;
    if (increment === 0) stream.fail(ErrorCode.protocol, "a window update is zero");
    else if ((stream.sendWindow += increment) > MAX_WINDOW) {
      stream.fail(ErrorCode.flowControl, "a window is too large");
    } else if (this.blocked.has(stream)) stream.flush();
  }

  #flushBlocked(): void {
    for (const stream of [...this.blocked]) {
      if (this.sendWindow <= 0 || this.wire.congested) return;
      // It goes to the back, so that one large body cannot starve the others.
      if (!this.blocked.delete(stream)) continue;
      this.blocked.add(stream);
      stream.flush();
    }
  }
}

/** A breach of the protocol that ends the connection. */
export function violation(problem: string): ProtocolError {
  return new ProtocolError(ErrorCode.protocol, problem);
}

function windowTooLarge(): ProtocolError {
  return new ProtocolError(ErrorCode.flowControl, "a window is too large");
}

function expectShape(isRight: boolean): void {
  if (!isRight) throw new ProtocolError(ErrorCode.frameSize, "a control frame is malformed");
}
