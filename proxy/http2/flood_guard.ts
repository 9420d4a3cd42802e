import { ErrorCode, ProtocolError } from "./frames.ts";

/** Lets a peer do what carries no message in bursts, at a slow rate, and along with real work. */
export class FloodGuard {
  #left: number;
  #refilledAt = performance.now();

  constructor(
    private readonly what: string,
    private readonly burst: number,
    private readonly perSecond: number,
  ) {
    this.#left = burst;
  }

  earn(amount: number): void {
    this.#left = Math.min(this.burst, this.#left + amount);
  }

  /** Throws once the peer has gone too far. */
  spend(): void {
    if (--this.#left >= 0) return;
    const now = performance.now();
    this.earn((now - this.#refilledAt) / 1000 * this.perSecond);
    this.#refilledAt = now;
    if (this.#left < 0) throw new ProtocolError(ErrorCode.enhanceYourCalm, `too many ${this.what}`);
  }
}
