import { Http1Client } from "../http1/client_connection.ts";
import { CallError } from "../message/call_error.ts";
import {
  type Flow,
  getField,
  removeField,
  type ReplyFlow,
  type RequestHead,
  type StartCall,
} from "../message/flow.ts";
import { endToEndFields } from "../message/hop_by_hop.ts";
import type { Upstream, UpstreamOwner } from "../message/upstream.ts";
import { Wire } from "../wire/wire.ts";
import { ServedCall } from "./served_call.ts";

/** Tells the handler which of the door's requests it has. Nobody else knows a valid one. */
const TICKET = "runsd-ticket";
const MAX_IDLE_CONNECTIONS = 512;
/** Well inside the 128 fields and 64 KiB at which `Deno.serve` refuses a head. */
const MAX_FIELDS = 100;
const MAX_HEAD_LENGTH = 32 << 10;

/** Whether `Deno.serve` can answer a request. It has no raw upgrade, and invents a length for HEAD. */
export function isOrdinaryRequest(request: RequestHead): boolean {
  const { method, fields } = request;
  return request.protocol === "HTTP/1.1" && request.upgrade === undefined &&
    method !== "HEAD" && method !== "CONNECT" &&
    fields.length <= 2 * MAX_FIELDS && request.text!.length <= MAX_HEAD_LENGTH &&
    /^\/[!#-;=?-~]*$/.test(request.target) && getField(fields, TICKET) === undefined;
}

/** The lane for ordinary HTTP/1.1: `Deno.serve`, on a private socket behind the front door. */
export class ServeLane implements UpstreamOwner {
  readonly #stop = new AbortController();
  readonly #address: Deno.Addr;
  readonly #secret = crypto.randomUUID();
  readonly #tickets = new Map<string, ServedCall>();
  readonly #idle: Upstream[] = [];
  #issued = 0;

  constructor(private readonly onBug: (error: unknown) => void) {
    const options = {
      signal: this.#stop.signal,
      automaticCompression: false,
      onListen(): void {},
      // A cut body lands here too, after its call has reported it.
      onError: (): Response => new Response(null, { status: 502 }),
    };
    const handle = (request: Request): Response | Promise<Response> => this.#handle(request);
    // An abstract socket is cheaper than TCP, and needs no writable file system.
    this.#address = Deno.build.os === "linux"
      ? Deno.serve({ ...options, path: `\0runsd-${crypto.randomUUID()}` }, handle).addr
      : Deno.serve({ ...options, hostname: "127.0.0.1", port: 0 }, handle).addr;
  }

  start(request: RequestHead, client: ReplyFlow, startCall: StartCall): Flow {
    const call = new ServedCall(request, client, startCall);
    const connection = this.#idle.pop();
    if (connection) this.#send(call, connection);
    else {
      this.#connect().then(
        (opened) => call.isCancelled ? this.onChange(opened) : this.#send(call, opened),
        (error) => call.fromServer.abort(CallError.from(error)),
      ).catch(this.onBug);
    }
    return call;
  }

  close(): void {
    for (const connection of this.#idle.splice(0)) connection.destroy();
    this.#stop.abort();
  }

  onChange(connection: Upstream): void {
    if (this.#idle.length < MAX_IDLE_CONNECTIONS && !this.#stop.signal.aborted) {
      this.#idle.push(connection);
    } else connection.destroy();
  }

  onRetire(): void {}

  onClose(connection: Upstream): void {
    const place = this.#idle.indexOf(connection);
    if (place >= 0) this.#idle.splice(place, 1);
    for (const [ticket, call] of this.#tickets) {
      if (call.isCancelled) this.#tickets.delete(ticket);
    }
  }

  async #connect(): Promise<Upstream> {
    const address = this.#address;
    const socket = "path" in address
      ? await Deno.connect({ transport: "unix", path: address.path })
      : await Deno.connect({ hostname: "127.0.0.1", port: address.port });
    (socket as Partial<Deno.TcpConn>).setNoDelay?.(true);
    const wire = new Wire(socket, this.onBug);
    return new Http1Client(wire, { peer: "runsd's own server", owner: this, maxIdleMs: Infinity });
  }

  #send(call: ServedCall, connection: Upstream): void {
    const ticket = `${this.#secret}${this.#issued++}`;
    this.#tickets.set(ticket, call);
    const fields = endToEndFields(call.request.fields);
    removeField(fields, "content-length");
    fields.push(TICKET, ticket);
    const head = { ...call.request, fields, hasBody: false, text: undefined };
    call.toServer = connection.open(head, call.fromServer);
  }

  #handle(request: Request): Response | Promise<Response> {
    const ticket = request.headers.get(TICKET) ?? "";
    const call = this.#tickets.get(ticket);
    this.#tickets.delete(ticket);
    if (!call || call.isCancelled) return new Response(null, { status: 403 });
    return call.handle();
  }
}
