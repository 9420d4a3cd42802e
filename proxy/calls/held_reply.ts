import { type Deadline, setDeadline } from "../../telemetry/deadline.ts";
import type { CallError } from "../message/call_error.ts";
import {
  type Fields,
  type Flow,
  getField,
  type ReplyFlow,
  type ReplyHead,
} from "../message/flow.ts";
import { FLOOR, LARGE_BLOCK, type MemoryBudget } from "../wire/budget.ts";
import { ByteQueue } from "../wire/byte_queue.ts";

const MAX_HOLD_MS = 100;

/**
 * Opens an exchange whose reply, if it is short and quick, reaches `call` only when it is whole. A
 * target that dies halfway through has then not answered, and another can.
 */
export function holdReply(
  call: ReplyFlow,
  budget: MemoryBudget,
  open: (sink: ReplyFlow) => Flow,
): Flow {
  const held = new HeldReply(call, budget);
  const target = open(held);
  return {
    data: (chunk) => target.data(chunk),
    end: (trailers) => target.end(trailers),
    resume: () => target.resume(),
    abort(error): void {
      held.drop();
      target.abort(error);
    },
  };
}

class HeldReply implements ReplyFlow {
  #held: { head: ReplyHead; body: ByteQueue; deadline: Deadline } | undefined;
  #isDropped = false;

  constructor(private readonly call: ReplyFlow, private readonly budget: MemoryBudget) {}

  head(head: ReplyHead): void {
    if (!this.#isWorthHolding(head)) return this.call.head(head);
    const deadline = setDeadline(MAX_HOLD_MS, () => this.#release());
    this.#held = { head, body: new ByteQueue(this.budget), deadline };
  }

  data(chunk: Uint8Array): boolean {
    const body = this.#held?.body;
    if (body && body.length + chunk.length <= this.#maxBytes) {
      body.push(chunk);
      return true;
    }
    this.#release();
    return this.#isDropped || this.call.data(chunk);
  }

  end(trailers?: Fields): void {
    this.#release();
    if (!this.#isDropped) this.call.end(trailers);
  }

  abort(error: CallError): void {
    this.drop();
    this.call.abort(error);
  }

  resume(): void {
    this.call.resume();
  }

  sent(): void {
    this.call.sent?.();
  }

  stalled(): void {
    this.call.stalled?.();
  }

  drop(): void {
    this.#isDropped = true;
    this.#held?.deadline.cancel();
    this.#held?.body.clear();
    this.#held = undefined;
  }

  get #maxBytes(): number {
    return this.budget.isRoomy ? LARGE_BLOCK : FLOOR;
  }

  /** An error's head goes on at once, since it may itself start the next attempt. */
  #isWorthHolding({ status, fields, hasBody, opensTunnel }: ReplyHead): boolean {
    return hasBody && !opensTunnel && status >= 200 && status < 400 &&
      Number(getField(fields, "content-length") ?? 0) <= this.#maxBytes &&
      !getField(fields, "content-type")?.startsWith("text/event-stream");
  }

  #release(): void {
    if (!this.#held) return;
    const { head, body, deadline } = this.#held;
    this.#held = undefined;
    deadline.cancel();
    this.call.head(head);
    for (const run of body.runs()) if (!this.#isDropped) this.call.data(run);
    body.clear();
  }
}
