import type { CallRecord } from "../../telemetry/call_record.ts";
import type { CallError } from "../message/call_error.ts";
import { type Fields, getField, type ReplyHead, type RequestHead } from "../message/flow.ts";
import type { Target } from "../routing/route.ts";

/** Times one call's steps. It exists only if something reads the records. */
export class CallRecorder {
  replyBytes = 0;
  readonly #startedAt = performance.now();
  #stepAt = this.#startedAt;
  #tokenMs = 0;
  #connectMs = 0;
  #firstByteMs: number | undefined;
  #status: number | undefined;
  #grpcStatus: string | undefined;

  constructor(
    private readonly request: RequestHead,
    private readonly report: (record: CallRecord) => void,
  ) {}

  onAttempt(): void {
    this.#lap();
  }

  onToken(): void {
    this.#tokenMs += this.#lap();
  }

  onConnected(): void {
    this.#connectMs += this.#lap();
  }

  onReply({ status, fields }: ReplyHead): void {
    this.#firstByteMs = performance.now() - this.#startedAt;
    this.#status = status;
    this.onTrailers(fields);
  }

  onTrailers(fields: Fields | undefined): void {
    this.#grpcStatus = getField(fields ?? [], "grpc-status") ?? this.#grpcStatus;
  }

  finish(target: Target | undefined, requestBytes: number, error: CallError | undefined): void {
    const { method, protocol, authority, target: path, fields, scheme = "http" } = this.request;
    const host = authority.replace(/.*@/, "").slice(0, 255);
    this.report({
      service: target?.label ?? host,
      isService: target?.service !== undefined,
      method,
      url: method === "CONNECT" ? host : `${scheme}://${host}${path.replace(/[?#].*/s, "")}`,
      protocol,
      status: this.#status ?? error?.status ?? 0,
      grpcStatus: /^\d+$/.test(this.#grpcStatus ?? "") ? Number(this.#grpcStatus) : undefined,
      requestBytes,
      replyBytes: this.replyBytes,
      tokenMs: this.#tokenMs,
      connectMs: this.#connectMs,
      firstByteMs: this.#firstByteMs,
      totalMs: performance.now() - this.#startedAt,
      error: error?.message,
      traceparent: getField(fields, "traceparent"),
      cloudTraceContext: getField(fields, "x-cloud-trace-context"),
    });
  }

  #lap(): number {
    const before = this.#stepAt;
    this.#stepAt = performance.now();
    return this.#stepAt - before;
  }
}
