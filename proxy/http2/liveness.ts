export interface LivenessEvents {
  ping(): void;
  /** A probe was answered. */
  onProven(): void;
  /** A ping is overdue: the connection should take no more calls. */
  onSuspect(): void;
  onDead(): void;
}

/** A POST cannot be repeated, so it must not be the one to find out that a connection is gone. */
const PROBE_AFTER_QUIET_MS = 1000;
const PING_AFTER_REQUEST_TICKS = 2;
const PING_AFTER_SILENCE_TICKS = 60;
const SUSPECT_TICKS = 2;
const DEAD_TICKS = 15;
/** gRPC's five minutes, with room for the peer's clock and a delayed ping. */
const PING_SPACING_TICKS = 330;

/**
 * Finds connections that were dropped without a word. Patience is counted in ticks, not time:
 * when Cloud Run throttles the CPU, an answer may lie unread for minutes.
 *
 * It sends no ping that a gRPC server would count against it (gRFC A8): one after each time that
 * the server has sent headers or data, and otherwise one in five minutes while there are calls.
 */
export class Liveness {
  /** Whether new calls wait for a ping's answer. */
  isProbing = false;
  /** Whether it has been quiet and may not be asked, so that new calls must go elsewhere. */
  isInDoubt = false;
  #heardAt = Date.now();
  #silentTicks = 0;
  #awaitsReply = false;
  #unansweredTicks: number | undefined;
  #ticksSincePing = 0;
  #awaitsAnswer = false;
  #hasEarnedPing = true;

  constructor(private readonly events: LivenessEvents) {}

  /** Any bytes from the peer prove that it is there. */
  onHeard(): void {
    this.#heardAt = Date.now();
    this.#silentTicks = 0;
    this.#awaitsReply = false;
    this.#unansweredTicks = undefined;
    if (!this.isProbing && !this.isInDoubt) return;
    this.isProbing = this.isInDoubt = false;
    this.events.onProven();
  }

  onPingAnswer(): void {
    this.#awaitsAnswer = false;
  }

  /** A frame from before the last ping's answer may be the one that paid for that ping. */
  onMessageFrame(): void {
    if (!this.#awaitsAnswer) this.#hasEarnedPing = true;
  }

  onSent(): void {
    this.#awaitsReply = true;
  }

  probeIfQuiet(hasCalls: boolean): void {
    if (this.isProbing || Date.now() - this.#heardAt < PROBE_AFTER_QUIET_MS) return;
    this.isProbing = this.#unansweredTicks !== undefined || this.#pingIfAllowed(hasCalls);
    this.isInDoubt = !this.isProbing;
  }

  tick(hasCalls: boolean): void {
    this.#ticksSincePing++;
    if (this.#unansweredTicks !== undefined) {
      if (++this.#unansweredTicks === SUSPECT_TICKS) this.events.onSuspect();
      else if (this.#unansweredTicks === DEAD_TICKS) this.events.onDead();
      return;
    }
    const patience = this.#awaitsReply ? PING_AFTER_REQUEST_TICKS : PING_AFTER_SILENCE_TICKS;
    if (hasCalls && ++this.#silentTicks >= patience) this.#pingIfAllowed(true);
  }

  #pingIfAllowed(hasCalls: boolean): boolean {
    const isDue = hasCalls && this.#ticksSincePing >= PING_SPACING_TICKS;
    if (!this.#hasEarnedPing && !isDue) return false;
    this.#hasEarnedPing = false;
    this.#awaitsAnswer = true;
    this.#unansweredTicks = this.#ticksSincePing = 0;
    this.events.ping();
    return true;
  }
}
