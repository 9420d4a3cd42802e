import { ByteQueue } from "../wire/byte_queue.ts";
import {
  type Fields,
  type Flow,
  getField,
  type ReplyFlow,
  type ReplyHead,
} from "../message/flow.ts";

const HIGH_WATER = 256 << 10;

/** Whether `Deno.serve` would send a head as it is. It refuses some statuses and edits others. */
export function isOrdinaryReply({ status }: ReplyHead): boolean {
  return status < 600 && status !== 205 && status !== 304;
}

/** Turns a reply, as it arrives, into the `Response` that `Deno.serve` sends. */
export class ResponseBuilder implements ReplyFlow {
  readonly response: Promise<Response>;
  reply: ReplyHead | undefined;
  trailers: Fields | undefined;
  #respond!: (response: Response) => void;
  #state: "open" | "ended" | "cut" | "done" = "open";
  #body = new ByteQueue();
  /** What the stream was last given. It is lent, not copied, so it stays until it has been sent. */
  #lent: ByteQueue | undefined;
  #unsent = 0;
  #controller: ReadableStreamDefaultController<Uint8Array> | undefined;
  #isScheduled = false;
  #senderWaits = false;

  /** What a `Response` cannot express goes straight to `client`. */
  constructor(private readonly sender: Pick<Flow, "resume">, private readonly client: ReplyFlow) {
    this.response = new Promise((resolve) => this.#respond = resolve);
  }

  head(reply: ReplyHead): void {
    if (reply.status < 200) return this.client.head(reply);
    this.reply = reply;
    // A small reply's body comes in the same read as its head, and then needs no stream.
    Promise.resolve(reply).then((head) => this.#respond(this.#build(head)));
  }

  data(chunk: Uint8Array): boolean {
    if (this.#state !== "open") return true;
    this.#body.push(chunk);
    this.#schedule();
    this.#senderWaits = this.#body.length >= HIGH_WATER;
    return !this.#senderWaits;
  }

  end(trailers?: Fields): void {
    this.trailers = trailers;
    if (this.#state === "open") this.#state = "ended";
    this.#schedule();
  }

  resume(): void {
    this.client.resume();
  }

  /** Fails the body after the bytes that did arrive, and lets the upload run out. */
  abort(): void {
    this.client.resume();
    if (this.#state !== "open") return;
    this.#state = "cut";
    if (!this.reply) this.#respond(new Response(null, { status: 502 }));
    this.#schedule();
  }

  /** Reports that `Deno.serve` has sent so much more of the body. */
  onSent(bytes: number): void {
    if (!this.#lent || (this.#unsent -= bytes) > 0) return;
    this.#lent.clear();
    this.#deliver();
  }

  #build(reply: ReplyHead): Response {
    const { status, fields, hasBody } = reply;
    const body = !hasBody ? null : this.#state === "ended" ? this.#body.take() : this.#stream();
    if (!isOrdinaryReply(reply)) return new Response(body);
    // Given a status or headers, the constructor registers a finalizer, which keeps each reply
    // alive until a full collection.
    const response = status === 200 ? new Response(body) : new Response(body, { status });
    const { headers } = response;
    for (let i = 0; i < fields.length; i += 2) headers.append(fields[i], fields[i + 1]);
    // Or a whole body would get a Content-Length that the service did not send, and no trailers.
    if (body && !getField(fields, "content-length")) headers.append("transfer-encoding", "chunked");
    return response;
  }

  #stream(): ReadableStream<Uint8Array> {
    return new ReadableStream<Uint8Array>({
      start: (controller) => {
        this.#controller = controller;
        this.#deliver();
      },
      cancel: () => {
        this.#state = "done";
        this.#body.clear();
        this.sender.resume();
      },
    });
  }

  /** Waits a turn, so that all the frames of one read leave together. */
  #schedule(): void {
    if (!this.#controller || this.#isScheduled) return;
    this.#isScheduled = true;
    Promise.resolve().then(() => {
      this.#isScheduled = false;
      this.#deliver();
    });
  }

  #deliver(): void {
    const controller = this.#controller!;
    if (this.#unsent > 0 || this.#state === "done") return;
    if (this.#body.length > 0) {
      [this.#lent, this.#body] = [this.#body, this.#lent ?? new ByteQueue()];
      this.#unsent = this.#lent.length;
      for (const run of this.#lent.runs()) controller.enqueue(run);
      if (this.#senderWaits) this.sender.resume();
      this.#senderWaits = false;
    } else if (this.#state !== "open") {
      if (this.#state === "ended") controller.close();
      else controller.error(new Error("the body was cut"));
      this.#state = "done";
    }
  }
}
