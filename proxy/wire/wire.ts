import { type Deadline, setDeadline } from "../../telemetry/deadline.ts";
import { blockSizeFor, FLOOR, type MemoryBudget, SMALL_BLOCK } from "./budget.ts";
import { ByteQueue } from "./byte_queue.ts";
import { closeQuietly } from "./loopback.ts";
import { limitUnsent, noticeFin, resetAtExit, resetSocket } from "./socket_options.ts";

/** As much of a connection as a wire needs. */
export type Socket = Pick<Deno.Conn, "read" | "write" | "closeWrite" | "close">;

/** What all wires share. */
export interface WireContext {
  readonly budget: MemoryBudget;
  readonly onBug: (error: unknown) => void;
}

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

/** What the kernel may hold unsent, once a connection has carried this much. */
const KERNEL_BACKLOG = 256 << 10;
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
  readonly budget: MemoryBudget;
  readonly #onBug: (error: unknown) => void;
  readonly #output: ByteQueue;
  #flushing = false;
  #wasCongested = false;
  #afterFlush: (() => void) | undefined;
  #ending = false;
  #closing = false;
  #shutDown = false;
  #paused = false;
  #wake: (() => void) | undefined;
  #linger: Deadline | undefined;
  #resetsIfCut = false;
  #onFlushed: (() => void) | undefined;

  constructor(readonly socket: Socket, { budget, onBug }: WireContext) {
    this.budget = budget;
    this.#onBug = onBug;
    this.#output = new ByteQueue(budget);
    budget.countSockets(1);
  }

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
    return this.#wasCongested ||= this.#output.length >= this.budget.highWater;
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

  /** Calls `step` once the kernel has all that was written so far. */
  whenFlushed(step: () => void): void {
    this.#onFlushed = step;
    this.#schedule();
  }

  /** Where a FIN would pass for the end of a body: any close but `end` or `close` is a reset. */
  resetIfCut(): void {
    this.#resetsIfCut = true;
    resetAtExit(this.socket, true);
  }

  /** Sends what is buffered, then a FIN. Reading goes on. */
  end(): void {
    this.#finishWith(() => {
      if (this.#resetsIfCut) resetAtExit(this.socket, false);
      this.#resetsIfCut = false;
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

  /** Sends what is buffered, and closes as for a failure. */
  cut(): void {
    if (!this.#resetsIfCut) return this.close();
    this.#closing = true;
    this.#finishWith(() => this.destroy());
  }

  /** Closes now, and drops what is buffered. */
  destroy(error?: unknown): void {
    if (this.closed) return;
    this.closed = this.#ending = true;
    this.#linger?.cancel();
    if (this.#resetsIfCut) resetSocket(this.socket);
    this.budget.countSockets(-1);
    closeQuietly(this.socket);
    this.#output.clear();
    this.resume();
    try {
      this.handler.onClose(error);
    } catch (bug) {
      this.#onBug(bug);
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
    else if (this.#closing) this.#linger ??= setDeadline(LINGER_MS, () => this.destroy());
  }

  #fail(bug: unknown): void {
    this.#onBug(bug);
    this.destroy(bug);
  }

  async #read(): Promise<void> {
    const { budget } = this;
    // This one is part of what a connection costs. Only busy sockets borrow a larger block.
    const own = new Uint8Array(SMALL_BLOCK);
    let size = SMALL_BLOCK;
    while (!this.closed) {
      const block = size > SMALL_BLOCK ? budget.takeBlock(size) : own;
      let count: number | null = null;
      try {
        count = await this.socket.read(block);
      } catch (error) {
        this.destroy(error);
      }
      if (count !== null && !this.closed) noticeFin(this.socket);
      if (!this.closed) this.#deliver(block, count);
      if (block !== own) budget.releaseBlock(block);
      if (count === null) return;
      while (this.#paused && !this.closed) await new Promise<void>((wake) => this.#wake = wake);
      // A waiting read holds its block, perhaps for good.
      const wanted = count === block.length ? 4 * count : count > SMALL_BLOCK ? 2 * count : 0;
      size = blockSizeFor(budget.isRoomy ? wanted : Math.min(wanted, budget.isSpent ? 0 : FLOOR));
    }
  }

  #deliver(block: Uint8Array, count: number | null): void {
    try {
      if (count !== null) {
        if (!this.#closing) this.handler.onData(block.subarray(0, count));
        return;
      }
      this.peerEnded = true;
      if (!this.#closing) this.handler.onEnd();
      this.#closeIfOver();
    } catch (bug) {
      this.#fail(bug);
    }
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
    const onFlushed = this.#onFlushed;
    const step = this.#afterFlush;
    this.#afterFlush = this.#onFlushed = undefined;
    onFlushed?.();
    step?.();
  };

  readonly #onWritten = (count: number): void => {
    if (this.closed) return;
    const wasSmall = this.bytesWritten < KERNEL_BACKLOG;
    this.bytesWritten += count;
    if (wasSmall && this.bytesWritten >= KERNEL_BACKLOG) limitUnsent(this.socket, KERNEL_BACKLOG);
    this.#output.consume(count);
    if (this.#wasCongested && this.#output.length <= this.budget.highWater / 2) {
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
