import { type Deadline, setDeadline } from "../telemetry/deadline.ts";
import type { Logger } from "../telemetry/logger.ts";
import type { Resolver } from "./resolver.ts";
import { readFramed, writeFramed } from "./tcp_framing.ts";

const MAX_TCP_CONNECTIONS = 128;
const MAX_QUERIES_PER_CONNECTION = 32;
const TCP_IDLE_MS = 10_000;
const MAX_QUERY_SIZE = 4096;

/** Answers DNS over UDP and TCP, on sockets that it is given. */
export class DnsServer {
  readonly #connections = new Set<Deno.Conn>();
  readonly #log: Logger;
  readonly #getResolver: () => Promise<Resolver>;
  #isClosed = false;

  /** `getResolver` is first called when a query comes. */
  constructor(getResolver: () => Promise<Resolver>, log: Logger) {
    this.#getResolver = getResolver;
    this.#log = log;
  }

  /** Closes the TCP connections. The UDP sockets are their owner's to close. */
  close(): void {
    this.#isClosed = true;
    for (const connection of this.#connections) connection[Symbol.dispose]();
  }

  /** Resolves once both the server and the socket are closed. */
  async serveUdp(socket: Deno.DatagramConn): Promise<void> {
    const buffer = new Uint8Array(MAX_QUERY_SIZE);
    let resolver: Resolver | undefined;
    const clientLeft = (): void => {};
    while (true) {
      try {
        const [message, client] = await socket.receive(buffer);
        resolver ??= await this.#getResolver();
        const reply = resolver.resolve(message, "udp");
        if (reply instanceof Uint8Array) socket.send(reply, client).catch(clientLeft);
        else reply?.then((late) => socket.send(late, client).catch(clientLeft), this.#log.bug);
      } catch (error) {
        if (this.#isClosed) return;
        this.#log.bug(error);
      }
    }
  }

  async serveTcp(connection: Deno.Conn): Promise<void> {
    // The quietest connection makes room, so idle ones cannot lock a client out.
    if (this.#connections.size >= MAX_TCP_CONNECTIONS) {
      const [quietest] = this.#connections;
      this.#connections.delete(quietest);
      quietest[Symbol.dispose]();
    }
    const close = (): void => connection[Symbol.dispose]();
    // Each reply leaves when it is ready (RFC 7766 section 6.2.1.1), but one at a time.
    const owed = new Set<Promise<void>>();
    let writing = Promise.resolve();
    const send = (reply: Uint8Array): Promise<void> =>
      writing = writing.then(() => writeFramed(connection, reply)).catch(close);
    let idle: Deadline | undefined;
    try {
      while (true) {
        this.#connections.delete(connection);
        this.#connections.add(connection);
        idle?.cancel();
        idle = setDeadline(TCP_IDLE_MS, close);
        if (owed.size >= MAX_QUERIES_PER_CONNECTION) await Promise.race(owed);
        const message = await readFramed(connection);
        const resolver = await this.#getResolver();
        const reply = message && resolver.resolve(message, "tcp");
        if (!reply) break;
        const sent: Promise<void> = Promise.resolve(reply).then(send, this.#log.bug).finally(() =>
          owed.delete(sent)
        );
        owed.add(sent);
      }
      await Promise.all(owed);
    } catch {
      // The client left, or was idle too long.
    } finally {
      idle?.cancel();
      this.#connections.delete(connection);
      close();
    }
  }
}
