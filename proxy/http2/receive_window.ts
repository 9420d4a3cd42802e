import { FLOOR, type MemoryBudget } from "../wire/budget.ts";
import { DEFAULT_WINDOW } from "./frames.ts";

/** Each stream has this much whatever the budget says. */
export const INITIAL_WINDOW = FLOOR;

/** Fills a 330 Mbit/s path at 100 ms. */
const MAX_SIZE = 4 << 20;
/** Spares a mid-sized reply a round trip. */
const HEAD_START = 128 << 10;
const GROWTH = 4;
/** A stream may take this part of what is free, so that there is always some for the next. */
const SHARE = 1 / 8;
/** A window that takes longer to be used is not what holds its sender back. */
const BRISK_MS = 2000;
const STALL_MS = 100;

/**
 * How much the peer may send on one stream. It grows while the reader keeps up, and shrinks when
 * it does not. What it invites beyond the floor is charged to the budget until it has arrived.
 */
export class ReceiveWindow {
  #size = INITIAL_WINDOW;
  #credit = INITIAL_WINDOW;
  #charged = 0;
  #isFull = false;
  /** A round is one window's worth of bytes. */
  #roundBytes = 0;
  #roundStart = 0;
  #fullSince = 0;
  #fullMs = 0;

  constructor(private readonly budget: MemoryBudget) {}

  /** The increment to send with a request, if memory is plentiful. */
  headStart(): number {
    if (this.budget.used >= this.budget.limit / 4) return 0;
    this.#size = HEAD_START;
    return this.#fill();
  }

  /** Counts a frame, and tells whether the peer was allowed to send it. */
  take(bytes: number): boolean {
    this.#roundStart ||= performance.now();
    this.#roundBytes += bytes;
    this.#setCredit(this.#credit - bytes);
    // Until it has read our SETTINGS, a peer counts on the protocol's larger default.
    return this.#credit >= INITIAL_WINDOW - DEFAULT_WINDOW;
  }

  /** Backpressure is simply a window that is not given back. */
  setFull(isFull: boolean): void {
    if (isFull === this.#isFull) return;
    this.#isFull = isFull;
    if (isFull) this.#fullSince = performance.now();
    else this.#fullMs += performance.now() - this.#fullSince;
  }

  /** The increment to send now, or 0. */
  replenish(): number {
    if (this.#isFull || this.#credit > this.#size * 0.75) return 0;
    if (this.#roundBytes >= this.#size / 2) this.#endRound();
    const free = Math.max(0, this.budget.limit - this.budget.used + this.#charged);
    this.#size = Math.min(this.#size, INITIAL_WINDOW + Math.floor(free * SHARE));
    return this.#fill();
  }

  close(): void {
    this.#setCredit(0);
  }

  #endRound(): void {
    const now = performance.now();
    const elapsed = now - this.#roundStart;
    const keptUp = this.#fullMs <= elapsed / 2;
    if (elapsed > BRISK_MS || (!keptUp && this.#fullMs > STALL_MS)) {
      this.#size = Math.max(INITIAL_WINDOW, this.#size >> 1);
    } else if (keptUp) this.#size = Math.min(MAX_SIZE, this.#size * GROWTH);
    this.#roundStart = now;
    this.#roundBytes = this.#fullMs = 0;
  }

  #fill(): number {
    const increment = this.#size - this.#credit;
    if (increment <= 0) return 0;
    this.#setCredit(this.#size);
    return increment;
  }

  #setCredit(credit: number): void {
    this.#credit = credit;
    const charged = Math.max(0, credit - INITIAL_WINDOW);
    if (charged !== this.#charged) this.budget.charge(charged - this.#charged);
    this.#charged = charged;
  }
}
