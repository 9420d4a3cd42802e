/**
 * Makes a TCP socket send a reset in place of a FIN. The runtime has no call for it, so this takes
 * the descriptor from an internal property; where that or libc is out of reach, it does nothing.
 */
export function resetSocket(socket: Deno.Conn): void {
  const key = Object.getOwnPropertySymbols(socket).find((symbol) =>
    /fd$/i.test(symbol.description ?? "")
  );
  const descriptor = key && Reflect.get(socket, key);
  if (Deno.build.os !== "linux" || typeof descriptor !== "number") return;
  if (Deno.permissions.querySync({ name: "ffi" }).state !== "granted") return;
  const libc = Deno.dlopen("libc.so.6", {
    connect: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  });
  // Connecting to AF_UNSPEC drops the connection. SO_LINGER cannot: the runtime sends a FIN first.
  libc.symbols.connect(descriptor, new Uint8Array(16), 16);
  libc.close();
}
