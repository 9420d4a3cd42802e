import { closeQuietly } from "./loopback.ts";
import { ByteQueue, LARGE_BLOCK, releaseBlock, SMALL_BLOCK, takeBlock } from "./byte_queue.ts";

/** What a protocol does with a socket's events. */
export interface WireHandler {
  /** The chunk is valid only during the call. */
  onData(chunk: Uint8Array): void;
  /** The peer will send no more. */
  onEnd(): void;
  /** A congested wire has room again. */
  onDrain(): void;
  /** The socket is closed; called once. */
  onClose(error?: unknown): void;
}

const HIGH_WATER = 128 << 10;
const LINGER_MS = 2000;
const SETTLED = Promise.resolve();

/**
 * A socket with callbacks and backpressure. Writes made in one turn leave in one system call.
 * An exception in a handler closes this socket and goes no further.
 */
export class Wire {
  handler!: WireHandler;
  closed = false;
  /** Whether the peer has finished sending. */
  peerEnded = false;
  bytesWritten = 0;
  readonly #output = new ByteQueue();
  #flushing = false;
  #wasCongested = false;
  #afterFlush: (() => void) | undefined;
  #ending = false;
  #closing = false;
  #shutDown = false;
  #paused = false;
  #wake: (() => void) | undefined;
  #linger: ReturnType<typeof setTimeout> | undefined;

  constructor(readonly socket: Deno.Conn, private readonly onBug: (error: unknown) => void) {}

  /** Starts reading. */
  start(handler: WireHandler): void {
    this.handler = handler;
    this.#read();
  }

  /** Bytes written and not yet handed to the kernel. */
  get buffered(): number {
    return this.#output.length;
  }

  /** Whether writers should wait for `onDrain`. */
  get congested(): boolean {
    return this.#wasCongested ||= this.#output.length >= HIGH_WATER;
  }

  write(bytes: Uint8Array, from?: number, to?: number): void {
    if (this.#ending) return;
    this.#output.push(bytes, from, to);
    this.#schedule();
  }

  writeLatin1(text: string): void {
    if (this.#ending) return;
    this.#output.pushLatin1(text);
    this.#schedule();
  }

  pause(): void {
    this.#paused = !this.#closing;
  }

  resume(): void {
    this.#paused = false;
    this.#wake?.();
    this.#wake = undefined;
  }

  /** Sends what is buffered, then a FIN. Reading goes on. */
  end(): void {
    this.#finishWith(() => {
      const done = (): void => {
        this.#shutDown = true;
        this.#closeIfOver();
      };
      this.socket.closeWrite().then(done, done);
    });
  }

  /** Sends what is buffered, then closes. Input is dropped meanwhile, as it would cause a reset. */
  close(): void {
    this.#closing = true;
    this.resume();
    this.end();
    this.#closeIfOver();
  }

  /** Sends what is buffered, calls `last`, and closes at once. */
  destroyAfter(last: (socket: Deno.Conn) => void): void {
    this.#closing = true;
    this.#finishWith(() => {
      last(this.socket);
      this.destroy();
    });
  }

  /** Closes now, and drops what is buffered. */
  destroy(error?: unknown): void {
    if (this.closed) return;
    this.closed = this.#ending = true;
    clearTimeout(this.#linger);
    closeQuietly(this.socket);
    this.#output.clear();
    this.resume();
    try {
      this.handler.onClose(error);
    } catch (bug) {
      this.onBug(bug);
    }
  }

  #finishWith(step: () => void): void {
    if (this.#ending) return;
    this.#ending = true;
    this.#afterFlush = step;
    this.#schedule();
  }

  #closeIfOver(): void {
    if (!this.#shutDown || this.closed) return;
    if (this.peerEnded) this.destroy();
    else if (this.#closing) this.#linger ??= setTimeout(() => this.destroy(), LINGER_MS);
  }

  #fail(bug: unknown): void {
    this.onBug(bug);
    this.destroy(bug);
  }

  async #read(): Promise<void> {
    let block = takeBlock(SMALL_BLOCK);
    while (!this.closed) {
      let count: number | null;
      try {
        count = await this.socket.read(block);
      } catch (error) {
        return this.destroy(error);
      }
      if (this.closed) break;
      try {
        if (count === null) {
          this.peerEnded = true;
          if (!this.#closing) this.handler.onEnd();
          this.#closeIfOver();
          break;
        }
        if (!this.#closing) this.handler.onData(block.subarray(0, count));
      } catch (bug) {
        this.#fail(bug);
        break;
      }
      // A waiting read holds its block, so only busy sockets get a large one.
      const size = count >= SMALL_BLOCK ? LARGE_BLOCK : SMALL_BLOCK;
      if (size !== block.length) {
        releaseBlock(block);
        block = takeBlock(size);
      }
      while (this.#paused && !this.closed) await new Promise<void>((wake) => this.#wake = wake);
    }
    releaseBlock(block);
  }

  #schedule(): void {
    if (this.#flushing) return;
    this.#flushing = true;
    SETTLED.then(this.#flush);
  }

  readonly #flush = (): void => {
    if (this.closed) return;
    if (this.#output.length > 0) {
      this.socket.write(this.#output.peek()).then(this.#onWritten, this.#onWriteError);
      return;
    }
    this.#flushing = false;
    const step = this.#afterFlush;
    this.#afterFlush = undefined;
    step?.();
  };

  readonly #onWritten = (count: number): void => {
    if (this.closed) return;
    this.bytesWritten += count;
    this.#output.consume(count);
    if (this.#wasCongested && this.#output.length <= HIGH_WATER / 2) {
      this.#wasCongested = false;
      try {
        this.handler.onDrain();
      } catch (bug) {
        return this.#fail(bug);
      }
    }
    this.#flush();
  };

  readonly #onWriteError = (error: unknown): void => this.destroy(error);
}
