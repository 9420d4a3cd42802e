import { quote } from "../../telemetry/secrets.ts";
import { CallError } from "../message/call_error.ts";
import { MAX_REPLY_HEAD, replyMayHaveBody } from "../message/field_syntax.ts";
import type { Fields, Flow, ReplyFlow, RequestHead } from "../message/flow.ts";
import type { Upstream, UpstreamOwner } from "../message/upstream.ts";
import type { Wire } from "../wire/wire.ts";
import {
  describeCode,
  ErrorCode,
  FrameType,
  MAX_WINDOW,
  PREFACE,
  type ProtocolError,
  Setting,
  violation,
} from "./frames.ts";
import type { DecodedBlock } from "./hpack_decoder.ts";
import { Liveness } from "./liveness.ts";
import { declaredLength, regularFields } from "./message.ts";
import { Session } from "./session.ts";
import { Stream, type StreamOwner } from "./stream.ts";

export interface Http2ClientOptions {
  /** Names the peer in errors. */
  peer: string;
  tls: boolean;
  owner: UpstreamOwner;
}

const MAX_STREAMS = 1000;
/** How long a limit of no streams is waited out before another connection is tried as well. */
const ZERO_LIMIT_PATIENCE_TICKS = 3;
const MAX_DEBUG_LENGTH = 150;
/** Under the 10 minutes after which Cloud Run drops idle connections unannounced. */
const MAX_IDLE_TICKS = 300;

/** A stream to a service. As a `Flow`, it sends the request's body. */
class ClientStream extends Stream {
  hasReply = false;
  #mayHaveBody = false;

  constructor(
    session: StreamOwner,
    id: number,
    public sink: ReplyFlow,
    private readonly method: string,
  ) {
    super(session, id);
  }

  /** Follows the request's head. */
  onOpened(hasBody: boolean): void {
    this.grant(this.window.headStart());
    if (!hasBody) this.onSentEnd();
  }

  protected override onSentEnd(): void {
    this.sink.sent?.();
    super.onSentEnd();
  }

  abort(): void {
    this.reset(ErrorCode.cancel);
  }

  override receiveHeaders(block: DecodedBlock, endStream: boolean): void {
    if (this.hasReply) return super.receiveHeaders(block, endStream);
    if (typeof block === "string") return this.fail(ErrorCode.protocol, `the head is ${block}`);
    const status = block[0] === ":status" && /^[1-9]\d\d$/.test(block[1]) ? Number(block[1]) : 0;
    const fields = regularFields(block, 2);
    if (!fields || status === 0 || status === 101 || (status < 200 && endStream)) {
      return this.fail(ErrorCode.protocol, "the status is missing or malformed");
    }
    const length = declaredLength(fields);
    this.#mayHaveBody = replyMayHaveBody(this.method, status);
    if (Number.isNaN(length) || (length && endStream && this.#mayHaveBody)) {
      return this.fail(ErrorCode.protocol, "the Content-Length is wrong");
    }
    this.hasReply = status >= 200;
    if (this.#mayHaveBody) this.expectedBytes = length;
    const hasBody = this.#mayHaveBody && !endStream;
    this.sink.head({ status, fields, hasBody, opensTunnel: false, text: undefined });
    if (endStream) this.receiveEnd();
  }

  override receiveData(chunk: Uint8Array, frameSize: number): void {
    if (!this.hasReply) return this.fail(ErrorCode.protocol, "data came before the head");
    // Passed on, a body after HEAD, 204 or 304 would be read as the next HTTP/1 reply.
    super.receiveData(this.#mayHaveBody ? chunk : chunk.subarray(0, 0), frameSize);
  }
}

/** An HTTP/2 connection to a service. */
export class Http2Client extends Session<ClientStream> implements Upstream {
  protected readonly lastPeerStream = 0;
  readonly #owner: UpstreamOwner;
  readonly #scheme: string;
  /** Cleartext peers are local: their connections never vanish. */
  readonly #liveness: Liveness | undefined;
  #nextId = 1;
  #isRetired = false;
  #idleTicks = 0;
  #closedTicks = 0;
  refusal: CallError | undefined;
  /** What the peer's GOAWAY said. */
  #farewell: string | undefined;

  constructor(wire: Wire, { peer, tls, owner }: Http2ClientOptions) {
    super(wire, { peer, maxHeaderList: MAX_REPLY_HEAD });
    this.#owner = owner;
    this.#scheme = tls ? "https" : "http";
    this.#liveness = !tls ? undefined : new Liveness({
      ping: () => this.frames.words(FrameType.ping, 0, 0, 0),
      onProven: () => owner.onChange(this),
      onSuspect: () => this.#onSuspect(),
      onDead: () => wire.destroy(new Error("it stopped answering")),
    });
    wire.writeLatin1(PREFACE);
    this.sendSettings([Setting.enablePush, 0]);
    wire.start(this);
  }

  get capacity(): number {
    return Math.min(this.peerMaxStreams, MAX_STREAMS);
  }

  /** Calls wait for the peer's SETTINGS, all of them, so that none is refused for exceeding its limit. */
  get probing(): boolean {
    return !this.hasPeerSettings || this.isReading || this.#liveness?.isProbing === true ||
      (this.peerMaxStreams === 0 && this.#closedTicks < ZERO_LIMIT_PATIENCE_TICKS);
  }

  get available(): boolean {
    return !this.#isRetired && !this.probing && !this.#liveness?.isInDoubt &&
      this.streams.size < this.capacity;
  }

  verify(): void {
    if (!this.hasPeerSettings || !this.#liveness) return;
    this.#liveness.probeIfQuiet(this.streams.size > 0);
    // With no call on it, nothing will ever prove it alive.
    if (this.#liveness.isInDoubt && this.streams.size === 0) this.#retire();
  }

  open({ method, target, authority, fields, hasBody }: RequestHead, client: ReplyFlow): Flow {
    const stream = new ClientStream(this, this.#nextId, client, method);
    this.streams.set(stream.id, stream);
    const pseudo: Fields = [":method", method, ":scheme", this.#scheme];
    pseudo.push(":authority", authority, ":path", target);
    this.sendHeaders(stream.id, pseudo, fields, !hasBody);
    stream.onOpened(hasBody);
    this.#idleTicks = 0;
    this.#liveness?.onSent();
    if ((this.#nextId += 2) > MAX_WINDOW) this.#retire();
    return stream;
  }

  tick(): void {
    this.#closedTicks = this.peerMaxStreams === 0 ? this.#closedTicks + 1 : 0;
    if (this.#closedTicks === ZERO_LIMIT_PATIENCE_TICKS) this.onChange();
    if (this.hasPeerSettings) this.#liveness?.tick(this.streams.size > 0);
    if (this.streams.size === 0 && ++this.#idleTicks > MAX_IDLE_TICKS) this.#retire();
  }

  destroy(): void {
    this.wire.destroy();
  }

  override onData(bytes: Uint8Array): void {
    super.onData(bytes);
    // After the frames, so that no waiting call is let onto a connection that just said GOAWAY.
    this.#liveness?.onHeard();
  }

  protected override onPingAnswer(): void {
    this.#liveness?.onPingAnswer();
  }

  protected override onMessageFrame(): void {
    this.#liveness?.onMessageFrame();
  }

  protected isIdle(id: number): boolean {
    return id % 2 === 0 || id >= this.#nextId;
  }

  protected onNewStream(): void {
    throw violation("the server opened a stream");
  }

  protected onReset(stream: ClientStream, resetCode: number): void {
    const needsHttp1 = resetCode === ErrorCode.http1Required;
    const retry = needsHttp1 || resetCode === ErrorCode.refusedStream ? "safe" : "idempotent";
    const message = `${this.peer} reset the stream (${describeCode(resetCode)})`;
    stream.lose(new CallError("connection_terminated", message, { retry, resetCode, needsHttp1 }));
  }

  protected onGoAway(lastStream: number, code: number, debug: string): void {
    const text = debug.slice(0, MAX_DEBUG_LENGTH);
    this.#farewell = `it sent GOAWAY, ${describeCode(code)}${text && `, ${quote(text)}`}`;
    const message = `${this.peer} closed the connection: ${this.#farewell}`;
    const needsHttp1 = code === ErrorCode.http1Required;
    const error = new CallError("connection_terminated", message, { retry: "safe", needsHttp1 });
    if (needsHttp1) this.refusal = error;
    this.#retire();
    for (const stream of this.streams.values()) if (stream.id > lastStream) stream.lose(error);
  }

  protected onChange(): void {
    if (!this.#isRetired) return this.#owner.onChange(this);
    if (this.streams.size > 0 || this.isReading) return;
    this.sendGoAway(ErrorCode.none);
    this.wire.close();
  }

  protected override failConnection(error: ProtocolError): void {
    this.#isRetired = true;
    this.#owner.onRetire(this);
    super.failConnection(error);
  }

  override onClose(error?: unknown): void {
    this.#isRetired = true;
    this.#owner.onClose(this);
    super.onClose(this.#farewell ?? error);
  }

  #onSuspect(): void {
    this.#retire();
    for (const stream of this.streams.values()) if (!stream.hasReply) stream.sink.stalled?.();
  }

  #retire(): void {
    if (this.#isRetired) return;
    this.#isRetired = true;
    this.#owner.onRetire(this);
    this.onChange();
  }
}
