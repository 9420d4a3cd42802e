import { FLOOR, type MemoryBudget } from "../wire/budget.ts";
import { ByteQueue } from "../wire/byte_queue.ts";
import type { CallError } from "./call_error.ts";
import { DISCARD, type Fields, type Flow } from "./flow.ts";

const MAX_REPLAY_BYTES = 1 << 20;

/** A request's body on its way: held until there is a target, and kept in case of a second one. */
export class Upload implements Flow {
  /** Whether every byte so far can be sent again. */
  isReplayable = true;
  bytes = 0;
  #hasEnded = false;
  #target: Flow | undefined;
  #kept: ByteQueue | undefined;
  #trailers: Fields | undefined;

  constructor(
    private readonly sender: Pick<Flow, "resume">,
    private readonly owner: { onUploadAbort(error: CallError): void },
    private readonly budget: MemoryBudget,
  ) {}

  data(chunk: Uint8Array): boolean {
    this.bytes += chunk.length;
    if (!this.#target) {
      (this.#kept ??= new ByteQueue(this.budget)).push(chunk);
      return this.#kept.length < this.budget.highWater;
    }
    if (this.#mayKeep) (this.#kept ??= new ByteQueue(this.budget)).push(chunk);
    else this.forget();
    return this.#target.data(chunk);
  }

  end(trailers?: Fields): void {
    this.#hasEnded = true;
    this.#trailers = trailers;
    this.#target?.end(trailers);
  }

  abort(error: CallError): void {
    this.owner.onUploadAbort(error);
  }

  resume(): void {
    this.#target?.resume();
  }

  /** Sends all that is held to `target`, and the rest as it comes. */
  attach(target: Flow): void {
    this.#target = target;
    let hasRoom = true;
    if (this.#kept) { for (const run of this.#kept.runs()) hasRoom = target.data(run); }
    if (!this.#mayKeep) this.forget();
    if (this.#hasEnded) target.end(this.#trailers);
    else if (hasRoom && this.bytes > 0) this.sender.resume();
  }

  /** Holds the body for another target. The last one is aborted if `error` is given. */
  detach(error?: CallError): void {
    const target = this.#target;
    this.#target = undefined;
    if (error) target?.abort(error);
  }

  /** Gives up the chance of a second target. */
  forget(): void {
    this.isReplayable = false;
    this.#kept?.clear();
  }

  /** Drops what is held, and all that follows. */
  discard(): void {
    this.forget();
    this.#target = DISCARD;
  }

  get #mayKeep(): boolean {
    return this.isReplayable && this.bytes <= (this.budget.isRoomy ? MAX_REPLAY_BYTES : FLOOR);
  }
}
