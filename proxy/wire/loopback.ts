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

/** Hands over each connection until the listener is closed. */
export async function acceptAll<T extends Deno.Conn>(
  listener: Deno.Listener<T>,
  onConnection: (connection: T) => void,
  onError: (error: unknown) => void,
): Promise<void> {
  while (true) {
    try {
      onConnection(await listener.accept());
    } catch (error) {
      if (isClosedError(error)) return;
      onError(error);
      // Usually out of descriptors: give others time to close theirs.
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
  }
}

/** Whether an operation failed only because its socket was closed here. */
function isClosedError(error: unknown): boolean {
  return error instanceof Deno.errors.BadResource || error instanceof Deno.errors.Interrupted;
}

/** Closes a socket that may be closed already. */
export function closeQuietly(socket: { close(): void }): void {
  try {
    socket.close();
  } catch {
    // It was closed before.
  }
}
