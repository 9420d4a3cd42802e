import { Http1Client } from "../http1/client_connection.ts";
import { Http2Client } from "../http2/client_session.ts";
import { CallError } from "../message/call_error.ts";
import type { Upstream, UpstreamOwner } from "../message/upstream.ts";
import type { MemoryBudget } from "../wire/budget.ts";
import { Wire, type WireContext } from "../wire/wire.ts";
import { CONNECT_TIMEOUT_MS, connectTimeout, dial, type DialOptions } from "./dial.ts";
import type { Endpoint } from "./endpoint.ts";

/** A call that needs a connection. */
export interface Waiter {
  /** The waiter must open its call at once, or not at all. */
  onUpstream(upstream: Upstream): void;
  onNoUpstream(error: CallError): void;
}

export type PoolOptions = DialOptions & WireContext;

const TICK_MS = 1000;
const MAX_WAIT_TICKS = CONNECT_TIMEOUT_MS / TICK_MS + 1;
const MAX_CONNECTIONS_PER_ENDPOINT = 1024;
/** What Cloud Run allows; the peer's own figure replaces it. */
const USUAL_STREAM_LIMIT = 100;
/** Servers close idle HTTP/1.1 connections from 2 s on, and a POST that meets that is lost. */
const HTTP1_IDLE_MS = 1000;

/** Connections to every endpoint. One is added whenever the others are full. */
export class Pool {
  readonly #options: PoolOptions;
  readonly #groups = new Map<string, Group>();
  #ticker: ReturnType<typeof setInterval> | undefined;
  #isClosed = false;

  constructor(options: PoolOptions) {
    this.#options = options;
  }

  get budget(): MemoryBudget {
    return this.#options.budget;
  }

  acquire(endpoint: Endpoint, waiter: Waiter): void {
    if (this.#isClosed) return waiter.onNoUpstream(stopping());
    this.#group(endpoint).acquire(waiter);
  }

  cancel(endpoint: Endpoint, waiter: Waiter): void {
    this.#groups.get(endpoint.key)?.waiters.delete(waiter);
  }

  /** Starts to connect, so that the handshake overlaps whatever else a call waits for. */
  prepare(endpoint: Endpoint): void {
    if (!this.#isClosed) this.#group(endpoint).prepare();
  }

  close(): void {
    this.#isClosed = true;
    clearInterval(this.#ticker);
    for (const group of this.#groups.values()) group.close();
    this.#groups.clear();
  }

  #group(endpoint: Endpoint): Group {
    let group = this.#groups.get(endpoint.key);
    if (!group) this.#groups.set(endpoint.key, group = new Group(endpoint, this.#options));
    this.#ticker ??= setInterval(() => this.#tick(), TICK_MS);
    return group;
  }

  #tick(): void {
    for (const [key, group] of this.#groups) {
      group.tick();
      if (group.isEmpty) this.#groups.delete(key);
    }
    if (this.#groups.size > 0) return;
    clearInterval(this.#ticker);
    this.#ticker = undefined;
  }
}

/** The connections to one endpoint, and the calls that wait for them. */
class Group implements UpstreamOwner {
  /** Each with the tick at which it began to wait. */
  readonly waiters = new Map<Waiter, number>();
  readonly #all = new Set<Upstream>();
  readonly #inService = new Set<Upstream>();
  /** Connected but not yet usable, each with the tick at which it connected. */
  readonly #starting = new Map<Upstream, number>();
  #dialing = 0;
  #capacity: number;
  #ticks = 0;
  #isDispatching = false;
  #isClosed = false;

  constructor(private readonly endpoint: Endpoint, private readonly options: PoolOptions) {
    const mayMultiplex = endpoint.protocol === "any" || endpoint.protocol === "h2c";
    this.#capacity = mayMultiplex ? USUAL_STREAM_LIMIT : 1;
  }

  get isEmpty(): boolean {
    return this.#all.size + this.#dialing + this.waiters.size === 0;
  }

  acquire(waiter: Waiter): void {
    const upstream = this.waiters.size === 0 ? this.#findAvailable() : undefined;
    if (upstream) return waiter.onUpstream(upstream);
    this.waiters.set(waiter, this.#ticks);
    this.#dispatch();
  }

  prepare(): void {
    if (this.#inService.size + this.#dialing === 0) this.#dial();
  }

  onChange(upstream: Upstream): void {
    if (this.#starting.has(upstream) && !upstream.probing) {
      this.#starting.delete(upstream);
      this.#capacity = upstream.capacity || this.#capacity;
    }
    this.#dispatch();
  }

  onRetire(upstream: Upstream): void {
    const wasInService = this.#inService.delete(upstream);
    if (wasInService && upstream.refusal) this.#failWaiters(upstream.refusal, Infinity);
    // Dialling again by itself would spin against a peer that accepts and closes.
    if (this.#starting.delete(upstream)) {
      const message = `${this.endpoint.hostname}:${this.endpoint.port} did not start HTTP/2`;
      this.#failWaiters(new CallError("http_protocol_error", message, { retry: "safe" }));
    }
    this.#dispatch();
  }

  onClose(upstream: Upstream): void {
    this.#all.delete(upstream);
    this.onRetire(upstream);
  }

  tick(): void {
    const tooOld = ++this.#ticks - MAX_WAIT_TICKS;
    for (const [waiter, since] of this.waiters) {
      if (since > tooOld) break;
      this.waiters.delete(waiter);
      waiter.onNoUpstream(connectTimeout(this.endpoint));
    }
    for (const [upstream, since] of this.#starting) if (since < tooOld) upstream.destroy();
    for (const upstream of this.#all) upstream.tick();
  }

  close(): void {
    this.#isClosed = true;
    this.#failWaiters(stopping(), Infinity);
    for (const upstream of this.#all) upstream.destroy();
  }

  #findAvailable(): Upstream | undefined {
    for (const upstream of this.#inService) {
      upstream.verify();
      if (upstream.available) return upstream;
    }
    return undefined;
  }

  #dispatch(): void {
    if (this.#isDispatching || this.waiters.size === 0) return;
    this.#isDispatching = true;
    try {
      for (const waiter of this.waiters.keys()) {
        const upstream = this.#findAvailable();
        if (!upstream) break;
        this.waiters.delete(waiter);
        waiter.onUpstream(upstream);
      }
    } finally {
      this.#isDispatching = false;
    }
    let coming = this.#dialing;
    for (const upstream of this.#inService) if (upstream.probing) coming++;
    for (; coming * this.#capacity < this.waiters.size; coming++) {
      if (this.#inService.size + this.#dialing >= MAX_CONNECTIONS_PER_ENDPOINT) break;
      this.#dial();
    }
  }

  #dial(): void {
    this.#dialing++;
    dial(this.endpoint, this.options).then(({ socket, isHttp2 }) => {
      this.#dialing--;
      if (this.#isClosed) return socket.close();
      this.#adopt(new Wire(socket, this.options), isHttp2);
    }, (error) => {
      this.#dialing--;
      this.#failWaiters(CallError.from(error));
      this.#dispatch();
    }).catch(this.options.onBug);
  }

  #adopt(wire: Wire, isHttp2: boolean): void {
    const { hostname: peer, tls, protocol } = this.endpoint;
    const upstream = isHttp2 ? new Http2Client(wire, { peer, tls, owner: this }) : new Http1Client(
      wire,
      { peer, owner: this, maxIdleMs: HTTP1_IDLE_MS, isTunnelEnd: protocol === "raw" },
    );
    this.#all.add(upstream);
    this.#inService.add(upstream);
    this.#starting.set(upstream, this.#ticks);
    this.onChange(upstream);
  }

  /** By default, fails the calls that one connection would have carried. */
  #failWaiters(error: CallError, count = this.#capacity): void {
    for (const waiter of [...this.waiters.keys()].slice(0, count)) {
      if (this.waiters.delete(waiter)) waiter.onNoUpstream(error);
    }
  }
}

function stopping(): CallError {
  return new CallError("proxy_internal_error", "runsd is stopping");
}
