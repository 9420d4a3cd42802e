import { type CallError, hungUp } from "../message/call_error.ts";
import { sendErrorReply } from "../message/error_reply.ts";
import {
  DISCARD,
  type Fields,
  type Flow,
  type ReplyFlow,
  type ReplyHead,
  type RequestHead,
  type StartCall,
} from "../message/flow.ts";
import { endToEndFields } from "../message/hop_by_hop.ts";
import { Upload } from "../message/upload.ts";
import { isOrdinaryReply, ResponseBuilder } from "./response_builder.ts";

/**
 * One call through `Deno.serve`. As a `Flow`, it faces the app.
 *
 * The request's body passes beside `Deno.serve`, not through it. Once a reply has begun, that
 * reads the body without limit, and after the reply it can stop reading for good.
 */
export class ServedCall implements Flow {
  /** The door's end of the exchange with `Deno.serve`. */
  toServer: Flow = DISCARD;
  readonly fromServer: ReplyFlow;
  isCancelled = false;
  readonly #upload: Upload;
  readonly #builder: ResponseBuilder;

  constructor(
    readonly request: RequestHead,
    client: ReplyFlow,
    private readonly startCall: StartCall,
  ) {
    // No budget: this only holds the body until the handler runs. The call keeps it for retries.
    this.#upload = new Upload(client, this, { bytes: 0 });
    this.#builder = new ResponseBuilder(this.#upload, client);
    this.fromServer = new ReplyRelay(this, this.#builder, client);
  }

  /** The handler's part. It uses the door's reading of the head: `Headers` sorts and merges. */
  handle(): Promise<Response> {
    this.#upload.attach(this.startCall(this.request, this.#builder));
    return this.#builder.response;
  }

  data(chunk: Uint8Array): boolean {
    return this.#upload.data(chunk);
  }

  end(trailers?: Fields): void {
    this.#upload.end(trailers);
  }

  resume(): void {
    this.toServer.resume();
  }

  abort(error: CallError): void {
    this.onUploadAbort(error);
  }

  onUploadAbort(error: CallError): void {
    this.isCancelled = true;
    this.#upload.detach(error);
    this.#upload.discard();
    this.toServer.abort(error);
    this.#builder.abort();
  }
}

/** Takes what `Deno.serve` wrote, and gives it to the app. */
class ReplyRelay implements ReplyFlow {
  #hasHead = false;

  constructor(
    private readonly call: ServedCall,
    private readonly builder: ResponseBuilder,
    private readonly client: ReplyFlow,
  ) {}

  head(written: ReplyHead): void {
    const { reply = written } = this.builder;
    this.#hasHead = true;
    if (!isOrdinaryReply(reply)) return this.client.head(reply);
    this.client.head({ ...written, fields: endToEndFields(written.fields), text: reply.text });
  }

  data(chunk: Uint8Array): boolean {
    this.builder.onSent(chunk.length);
    return this.client.data(chunk);
  }

  /** `Deno.serve` cannot send trailers, so they pass beside it too. */
  end(): void {
    this.client.end(this.builder.trailers);
  }

  resume(): void {}

  abort(error: CallError): void {
    this.call.abort(hungUp());
    if (!this.#hasHead) sendErrorReply(this.client, this.call.request, error);
    this.client.abort(error);
  }
}
