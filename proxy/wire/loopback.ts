/** Whether a URL's host name can only be this machine. */
export function isLoopback(hostname: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|\[::1\]|::1)$/.test(hostname);
}

/**
 * Listens on 127.0.0.1 and, where the machine has IPv6, on the same port of ::1. Clients try ::1
 * first, so someone else's listener there is an error: it would get the app's calls.
 */
export function listenOnLoopback<T extends { addr: Deno.Addr; close(): void }>(
  port: number,
  listen: (address: { hostname: string; port: number }) => T,
): T[] {
  const ipv4 = listen({ hostname: "127.0.0.1", port });
  try {
    return [ipv4, listen({ hostname: "::1", port: (ipv4.addr as Deno.NetAddr).port })];
  } catch (error) {
    if (!(error instanceof Deno.errors.AddrInUse)) return [ipv4];
    ipv4.close();
    if (port === 0) return listenOnLoopback(0, listen);
    throw error;
  }
}

/** Closes a socket that may be closed already. */
export function closeQuietly(socket: { close(): void }): void {
  try {
    socket.close();
  } catch {
    // It was closed before.
  }
}

/** Whether a Host names this machine or an address. Any other may be a name rebound to loopback. */
export function isLocalHost(authority: string): boolean {
  return /^(|([\w-]+\.)*localhost\.?|[\d.]+|\[[\da-f:.]+\])(:\d*)?$/i.test(authority);
}

/** The port of a URL that can only mean this machine. */
export function loopbackPort({ hostname, port, protocol }: URL): number | undefined {
  const isHere = isLoopback(hostname) || hostname === "0.0.0.0";
  return isHere ? Number(port || (protocol === "https:" ? 443 : 80)) : undefined;
}
