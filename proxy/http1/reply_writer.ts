import { replyMayHaveBody } from "../message/field_syntax.ts";
import {
  type Fields,
  getField,
  type ReplyFlow,
  type ReplyHead,
  type RequestHead,
} from "../message/flow.ts";
import type { Wire } from "../wire/wire.ts";
import { REASON_PHRASES } from "../message/reason_phrases.ts";
import {
  formatFields,
  makeRoomForTrailers,
  writeBodyData,
  writeLastChunk,
} from "./write_message.ts";

/** The connection that a reply is written to. */
export interface ReplyWriterOwner {
  readonly wire: Wire;
  onTunnel(): void;
  onReplyEnd(): void;
  onReplyAbort(): void;
  onUploadResume(): void;
}

/** Writes one reply to the app in HTTP/1 framing. */
export class ReplyWriter implements ReplyFlow {
  started = false;
  ended = false;
  /** Whether the whole request has left for its target. */
  isSent = false;
  /** Whether only the connection's close marks the body's end. */
  endsAtClose = false;
  #owner: ReplyWriterOwner | undefined;
  #chunked = false;

  constructor(
    owner: ReplyWriterOwner,
    readonly request: RequestHead | undefined,
    public keepAlive: boolean,
  ) {
    this.#owner = owner;
  }

  /** Cuts it off from the connection, which has moved on. */
  detach(): void {
    this.#owner = undefined;
  }

  head({ status, fields, hasBody, opensTunnel, text }: ReplyHead): void {
    const owner = this.#owner;
    const isOld = this.request?.protocol === "HTTP/1.0";
    const isInterim = status < 200 && !opensTunnel;
    if (!owner || (isInterim && isOld)) return;
    const takesTrailers = !isOld && hasBody &&
      /trailers/i.test(getField(this.request?.fields ?? [], "te") ?? "");
    if (takesTrailers) fields = makeRoomForTrailers(fields);
    const reason = (text && /^\S+ \d+ ([\x20-\x7e]+)/.exec(text)?.[1]) ?? REASON_PHRASES[status];
    let head = `HTTP/1.1 ${status} ${reason ?? ""}\r\n${formatFields(fields, text)}`;
    if (opensTunnel) {
      this.keepAlive = false;
      if (status === 101) head += "Connection: Upgrade\r\n";
    } else if (!isInterim) head += this.#framingLines(status, fields, hasBody, isOld);
    if (opensTunnel || this.endsAtClose) owner.wire.resetIfCut();
    owner.wire.writeLatin1(`${head}\r\n`);
    this.started = !isInterim;
    if (opensTunnel) owner.onTunnel();
  }

  #framingLines(status: number, fields: Fields, hasBody: boolean, isOld: boolean): string {
    let lines = "";
    const needsFraming = replyMayHaveBody(this.request?.method ?? "", status) &&
      getField(fields, "content-length") === undefined;
    if (needsFraming && !hasBody) lines = "Content-Length: 0\r\n";
    else if (needsFraming && isOld) {
      this.endsAtClose = true;
      this.keepAlive = false;
    } else if (needsFraming) {
      this.#chunked = true;
      lines = "Transfer-Encoding: chunked\r\n";
    }
    if (!this.keepAlive) return `${lines}Connection: close\r\n`;
    return isOld ? `${lines}Connection: keep-alive\r\n` : lines;
  }

  data(chunk: Uint8Array): boolean {
    return !this.#owner || writeBodyData(this.#owner.wire, this.#chunked, chunk);
  }

  end(trailers?: Fields): void {
    if (!this.#owner) return;
    if (this.#chunked) writeLastChunk(this.#owner.wire, trailers);
    this.ended = true;
    this.#owner.onReplyEnd();
  }

  sent(): void {
    this.isSent = true;
  }

  abort(): void {
    this.#owner?.onReplyAbort();
  }

  resume(): void {
    this.#owner?.onUploadResume();
  }
}
