import { blockSizeFor, LARGE_BLOCK, type MemoryBudget } from "./budget.ts";

/** Below this, a loop copies faster than `set` with the view it needs. */
const SHORT_COPY = 48;

/** A first-in, first-out queue of copied bytes. It draws on the budget until it is empty. */
export class ByteQueue {
  length = 0;
  readonly #blocks: Uint8Array[] = [];
  /** The read position in the first block, and the write position in the last. */
  #start = 0;
  #end = 0;
  /** Whether a view from `peek` is in use, so that its block must stay. */
  #lent = false;

  constructor(private readonly budget: MemoryBudget) {}

  push(bytes: Uint8Array, from = 0, to = bytes.length): void {
    while (from < to) {
      const block = this.#blockWithRoom(to - from);
      const count = Math.min(to - from, block.length - this.#end);
      if (count < SHORT_COPY) {
        for (let i = 0; i < count; i++) block[this.#end + i] = bytes[from + i];
      } else {
        block.set(count === bytes.length ? bytes : bytes.subarray(from, from + count), this.#end);
      }
      this.#end += count;
      this.length += count;
      from += count;
    }
  }

  pushLatin1(text: string): void {
    for (let from = 0; from < text.length;) {
      const block = this.#blockWithRoom(text.length - from);
      const count = Math.min(text.length - from, block.length - this.#end);
      const at = this.#end;
      for (let i = 0; i < count; i++) block[at + i] = text.charCodeAt(from + i);
      this.#end += count;
      this.length += count;
      from += count;
    }
  }

  /** The first run of bytes, valid until `consume`. The queue must not be empty. */
  peek(): Uint8Array {
    this.#lent = true;
    return this.#blocks[0].subarray(this.#start, this.#endOf(0));
  }

  /** Drops bytes from the run that `peek` gave. */
  consume(count: number): void {
    this.#lent = false;
    this.#start += count;
    this.length -= count;
    if (this.#start < this.#endOf(0)) return;
    this.budget.releaseBlock(this.#blocks.shift()!);
    this.#start = 0;
  }

  /** Views of all the bytes, valid until the queue changes. */
  runs(): Uint8Array[] {
    return this.#blocks.map((block, i) => block.subarray(i ? 0 : this.#start, this.#endOf(i)));
  }

  /** Moves up to `limit` bytes into an array of their own. */
  take(limit = this.length): Uint8Array<ArrayBuffer> {
    const bytes = new Uint8Array(Math.min(limit, this.length));
    for (let filled = 0; filled < bytes.length;) {
      const run = this.peek().subarray(0, bytes.length - filled);
      bytes.set(run, filled);
      filled += run.length;
      this.consume(run.length);
    }
    return bytes;
  }

  clear(): void {
    if (this.#lent) this.budget.charge(-this.#blocks.shift()!.length);
    while (this.#blocks.length > 0) this.budget.releaseBlock(this.#blocks.pop()!);
    this.length = this.#start = 0;
    this.#lent = false;
  }

  #endOf(index: number): number {
    return index === this.#blocks.length - 1 ? this.#end : this.#blocks[index].length;
  }

  #blockWithRoom(wanted: number): Uint8Array {
    const { budget } = this;
    const blocks = this.#blocks;
    const last = blocks.length > 0 ? blocks[blocks.length - 1] : undefined;
    if (last && this.#end < last.length) return last;
    const block = budget.takeBlock(blockSizeFor(this.length + wanted));
    if (blocks.length === 1 && last!.length < LARGE_BLOCK && !this.#lent) {
      // Growing the only block keeps a mid-sized message in one write.
      block.set(last!.subarray(this.#start));
      budget.releaseBlock(last!);
      blocks[0] = block;
      this.#start = 0;
      this.#end = this.length;
    } else {
      this.#end = 0;
      blocks.push(block);
    }
    return block;
  }
}
