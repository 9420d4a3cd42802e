import type { Token, TokenCache } from "../../auth/token_cache.ts";
import type { Logger } from "../../telemetry/logger.ts";
import { CallError, conceal, hungUp } from "../message/call_error.ts";
import { grpcErrorFields, sendErrorReply } from "../message/error_reply.ts";
import {
  type Fields,
  type Flow,
  getField,
  isGrpc,
  type ReplyFlow,
  type ReplyHead,
  type RequestHead,
} from "../message/flow.ts";
import { Upload } from "../message/upload.ts";
import type { Upstream } from "../message/upstream.ts";
import { type Endpoint, overHttp1 } from "../pool/endpoint.ts";
import type { Pool, Waiter } from "../pool/pool.ts";
import type { Route, Target } from "../routing/route.ts";
import type { MemoryBudget } from "../wire/budget.ts";
import { type CallObserver, CallRecorder } from "./call_recorder.ts";
import { rejectToken, tokenFor } from "./credentials.ts";
import { hasFrontEnd, isFrontEndRefusal } from "./front_end_advice.ts";
import { type HeaderPolicy, incomingReply, outgoingRequest } from "./header_rules.ts";
import type { RefusalWarner } from "./refusal_warner.ts";

/** What all calls share. */
export interface CallContext extends HeaderPolicy {
  /** Absent where runsd only serves the inbound port, so that no target needs a token. */
  tokens?: TokenCache;
  /** Whether the client is a visitor, who learns nothing from an error. */
  isPublic?: boolean;
  pool: Pool;
  budget: MemoryBudget;
  warner?: RefusalWarner;
  log: Logger;
  observer?: CallObserver;
}

const IDEMPOTENT = new Set(["GET", "HEAD", "OPTIONS", "TRACE", "PUT", "DELETE"]);
/** The pause before each further attempt. The first is at once: a GOAWAY is routine. */
const RETRY_PAUSES_MS = [0, 0, 25, 100, 250];
/** Of those, how many may follow an attempt that the peer may have begun. */
const MAX_IDEMPOTENT_RETRIES = 2;

/** Starts a call, whatever its lane, and returns the end that takes the request's body. */
export function startCall(
  context: CallContext,
  request: RequestHead,
  route: Route | Promise<Route>,
  client: ReplyFlow,
): Flow {
  const call = new Call(context, request, client);
  call.after(route, call.onRoute);
  return call.recorder?.watchRequest(call.upload) ?? call.upload;
}

/** One call's way from route to token to connection, and its retries. It faces the upstream. */
class Call implements ReplyFlow, Waiter {
  readonly upload: Upload;
  readonly recorder: CallRecorder | undefined;
  #target: Target | undefined;
  #endpoint: Endpoint | undefined;
  #token: Token | undefined;
  #retries = 0;
  #idempotentRetries = 0;
  #triedNewToken = false;
  #reply: ReplyHead | undefined;
  /** The reply has ended, or never will. The upload may still go on. */
  #isOver = false;

  constructor(
    private readonly context: CallContext,
    private readonly request: RequestHead,
    private readonly client: ReplyFlow,
  ) {
    this.upload = new Upload(client, this, context.budget);
    this.recorder = context.observer && new CallRecorder(request, context.observer, "outbound");
  }

  /** Takes the next step once `value` is there, without a turn's delay if it already is. */
  after<T>(value: T | Promise<T>, step: (this: Call, value: T) => void): void {
    if (!(value instanceof Promise)) return step.call(this, value);
    value.then((late) => this.#isOver || step.call(this, late))
      .catch((error) => this.#fail(CallError.from(error)));
  }

  onRoute(route: Route): void {
    [this.#target] = route.choose();
    this.#endpoint = this.#target.endpointFor(this.request);
    this.#attempt();
  }

  #attempt(): void {
    if (this.#isOver) return;
    this.recorder?.onAttempt();
    const token = tokenFor(this.#target!.needs, this.context.tokens!);
    if (token instanceof Promise) this.context.pool.prepare(this.#endpoint!);
    this.after(token, this.#onToken);
  }

  #onToken(token: Token | undefined): void {
    this.#token = token;
    this.recorder?.onToken();
    this.context.pool.acquire(this.#endpoint!, this);
  }

  onUpstream(upstream: Upstream): void {
    const token = this.#token;
    // It can run out during the wait for a connection.
    if (token && Date.now() >= token.usableUntil) return this.#attempt();
    this.recorder?.onConnected();
    const head = outgoingRequest(
      this.request,
      this.#target!,
      token?.header,
      this.context,
    );
    this.upload.attach(upstream.open(head, this));
  }

  onNoUpstream(error: CallError): void {
    this.abort(error);
  }

  head(reply: ReplyHead): void {
    const target = this.#target!;
    // The lanes answer Expect themselves.
    if (reply.status === 100) return;
    if (reply.status >= 200 || reply.opensTunnel) {
      if (reply.status === 401 && this.#retryWithNewToken(reply)) return;
      this.#reply = reply;
      this.upload.forget();
      this.recorder?.onReply(reply);
      if (this.#token) this.context.warner?.onReply(reply, target, this.#token);
    }
    this.client.head(incomingReply(reply, this.request, target, this.context));
  }

  data(chunk: Uint8Array): boolean {
    this.recorder?.onReplyData(chunk);
    return this.client.data(chunk);
  }

  end(trailers?: Fields): void {
    this.recorder?.onTrailers(trailers);
    this.#finish();
    this.client.end(trailers);
  }

  resume(): void {
    this.client.resume();
  }

  abort(error: CallError): void {
    if (this.#isOver) return this.#stopUpload(error);
    this.upload.detach();
    if (error.needsHttp1) this.#endpoint = overHttp1(this.#endpoint!);
    if (!this.#retry(error.retry, error.message)) this.#fail(error);
  }

  sent(): void {
    this.client.sent?.();
  }

  stalled(): void {
    this.#retry("idempotent", "the connection went quiet");
  }

  onUploadAbort(error: CallError): void {
    if (this.#endpoint) this.context.pool.cancel(this.#endpoint, this);
    this.upload.detach(error);
    this.upload.discard();
    this.#finish(error);
  }

  #retry(kind: CallError["retry"], why: string): boolean {
    const pause = RETRY_PAUSES_MS[this.#retries];
    if (!kind || pause === undefined || this.#reply || !this.upload.isReplayable) return false;
    if (kind === "idempotent") {
      const isRepeatable = IDEMPOTENT.has(this.request.method);
      if (!isRepeatable || this.#idempotentRetries++ >= MAX_IDEMPOTENT_RETRIES) return false;
    }
    this.#retries++;
    this.context.log.debug(`retrying a call to ${this.#target!.label}: ${why}`);
    this.upload.detach(hungUp());
    if (pause === 0) this.#attempt();
    else setTimeout(() => this.#attempt(), pause);
    return true;
  }

  #retryWithNewToken(reply: ReplyHead): boolean {
    const { request, upload } = this;
    if (!this.#token || !isFrontEndRefusal(reply)) return false;
    const hasAnother = rejectToken(this.#target!.needs, this.context.tokens!, this.#token);
    // The 401 may be the service's own, after it ran: it saw the app's credentials, or stands alone.
    const mayHaveRun = !IDEMPOTENT.has(request.method) &&
      (getField(request.fields, "authorization") !== undefined || !hasFrontEnd(this.#target!));
    if (!hasAnother || this.#triedNewToken || !upload.isReplayable || mayHaveRun) return false;
    this.#triedNewToken = true;
    upload.detach(hungUp());
    this.#attempt();
    return true;
  }

  #fail(error: CallError): void {
    if (this.#isOver) return;
    const { request, client } = this;
    const label = this.#target?.label ?? "a service";
    this.context.log.warnRarely(
      `${error.code} ${label}`,
      `a call to ${label} failed: ${error.message}`,
    );
    const isGrpcCall = request.protocol === "HTTP/2" && isGrpc((this.#reply ?? request).fields);
    const shown = this.context.isPublic ? conceal(error) : error;
    const trailers = isGrpcCall ? grpcErrorFields(shown) : undefined;
    this.recorder?.onTrailers(trailers);
    this.upload.detach(error);
    this.#finish(error);
    if (!this.#reply) sendErrorReply(client, request, shown);
    else if (trailers) client.end(trailers);
    // After a whole reply this stops the upload; otherwise it shows the app that the body was cut.
    this.#stopUpload(error);
  }

  #stopUpload(error: CallError): void {
    this.upload.discard();
    this.client.abort(error);
  }

  #finish(error?: CallError): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.recorder?.finish(this.#target?.label, this.#target?.url !== undefined, error);
  }
}
