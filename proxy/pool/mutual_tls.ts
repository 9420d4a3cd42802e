// Istio's mutual TLS. The runtime's own TLS cannot trust one root alone, so this uses node:tls.

import { CallError } from "../message/call_error.ts";
import { NodeSocket } from "../wire/node_socket.ts";
import type { Dialed } from "./endpoint.ts";

import type * as NodeTls from "node:tls";

/** A workload's certificates, as PEM. */
export interface MeshIdentity {
  cert: string;
  key: string;
  ca: string;
  trustDomain: string;
}

/** Whom a connection must reach. */
export interface MeshPeer {
  address: { hostname: string; port: number };
  serverName: string;
  namespace: string;
  offersHttp2: boolean;
}

const KEEP_ALIVE_MS = 30_000;

/** The SPIFFE identity among a certificate's alternative names. It must be the only URI. */
export function spiffeIdOf(altNames = ""): { trustDomain: string; namespace: string } | undefined {
  const uris = altNames.split(", ").filter((name) => name.startsWith("URI:"));
  const [, trustDomain, namespace] =
    /^URI:spiffe:\/\/([\w.-]+)\/ns\/([\w.-]+)\/sa\/[\w.-]+$/.exec(uris[0] ?? "") ?? [];
  return uris.length === 1 && trustDomain ? { trustDomain, namespace } : undefined;
}

export function connectMutually(
  tls: typeof NodeTls,
  { trustDomain, ...pems }: MeshIdentity,
  peer: MeshPeer,
  signal: AbortSignal,
): Promise<Dialed> {
  const { address: { hostname: host, port }, namespace, offersHttp2 } = peer;
  const protocol = offersHttp2 ? "h2" : "http/1.1";
  const { promise, resolve, reject } = Promise.withResolvers<Dialed>();
  const stream = tls.connect({
    ...pems,
    host,
    port,
    servername: peer.serverName,
    ALPNProtocols: [`istio-${protocol}`, "istio", protocol],
    rejectUnauthorized: true,
    checkServerIdentity(_, { subjectaltname }): Error | undefined {
      const id = spiffeIdOf(subjectaltname);
      if (id?.trustDomain === trustDomain && id.namespace === namespace) return undefined;
      const found = id ? `spiffe://${id.trustDomain}/ns/${id.namespace}` : "no SPIFFE identity";
      return new Error(
        `its certificate is for ${found}, not spiffe://${trustDomain}/ns/${namespace}`,
      );
    },
  });
  const fail = (error: Error): void => {
    stream.destroy();
    const code = /certificate|issuer/i.test(error.message)
      ? "tls_certificate_error"
      : /^connect /.test(error.message)
      ? "connection_refused"
      : "tls_protocol_error";
    reject(new CallError(code, `cannot connect to ${host}:${port} in the mesh: ${error.message}`));
  };
  signal.addEventListener("abort", () => fail(new Error("timed out")));
  stream.once("error", fail).once("secureConnect", () => {
    stream.off("error", fail).setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
    resolve({ socket: new NodeSocket(stream), isHttp2: offersHttp2 });
  });
  return promise;
}
