import { FLOOR, type MemoryBudget } from "../wire/budget.ts";
import { ByteQueue } from "../wire/byte_queue.ts";

/** Those who need a whole message before they can go on, oldest first. */
export class Gatherings {
  readonly waiting = new Set<Gathering>();

  constructor(readonly budget: MemoryBudget) {}
}

/**
 * Collects one message within the budget. When that is spent, only the oldest goes on: if all
 * waited for room, none would ever finish and make some.
 */
export class Gathering {
  readonly #bytes: ByteQueue;
  #stopWaiting: (() => void) | undefined;

  constructor(private readonly all: Gatherings, private readonly resumeSender: () => void) {
    this.#bytes = new ByteQueue(all.budget);
  }

  get length(): number {
    return this.#bytes.length;
  }

  get isHeldBack(): boolean {
    return this.#stopWaiting !== undefined;
  }

  /** False asks the sender to wait. */
  push(chunk: Uint8Array): boolean {
    const { budget, waiting } = this.all;
    this.#bytes.push(chunk);
    if (this.length <= FLOOR) return true;
    const [oldest] = waiting.add(this);
    if (!budget.isSpent || oldest === this) return true;
    this.#stopWaiting ??= budget.whenRoom(() => this.#wake());
    return false;
  }

  take(): Uint8Array<ArrayBuffer> {
    return this.#bytes.take();
  }

  /** Gives the next its turn. Call it once the message has left the process, or never will. */
  release(): void {
    const { waiting } = this.all;
    this.#bytes.clear();
    this.#wake();
    if (!waiting.delete(this)) return;
    const [next] = waiting;
    if (next) next.#wake();
  }

  #wake(): void {
    if (!this.#stopWaiting) return;
    this.#stopWaiting();
    this.#stopWaiting = undefined;
    this.resumeSender();
  }
}
