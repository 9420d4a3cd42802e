import { FLOOR } from "../wire/budget.ts";
import { ByteQueue } from "../wire/byte_queue.ts";
import { type Line, Turn } from "../wire/turn.ts";

/** Collects one message within the budget. */
export class Gathering {
  readonly #bytes: ByteQueue;
  readonly #turn: Turn;

  constructor(line: Line, resumeSender: () => void) {
    this.#bytes = new ByteQueue(line.budget);
    this.#turn = new Turn(line, resumeSender);
  }

  get length(): number {
    return this.#bytes.length;
  }

  get isHeldBack(): boolean {
    return this.#turn.isHeldBack;
  }

  /** False asks the sender to wait. */
  push(chunk: Uint8Array): boolean {
    this.#bytes.push(chunk);
    return this.length <= FLOOR || this.#turn.mayGoOn();
  }

  take(): Uint8Array<ArrayBuffer> {
    return this.#bytes.take();
  }

  /** Call it once the message has left the process, or never will. */
  release(): void {
    this.#bytes.clear();
    this.#turn.leave();
  }
}
