import { Buffer } from "node:buffer";
import { once } from "node:events";
import http2 from "node:http2";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";

const same = (bytes) => bytes;
const method = (name, requestStream, responseStream) => [name, {
  path: `/test.Echo/${name}`,
  requestStream,
  responseStream,
  requestSerialize: same,
  requestDeserialize: same,
  responseSerialize: same,
  responseDeserialize: same,
}];

/** Messages are raw bytes, so no schema is needed. */
export const ECHO_SERVICE = Object.fromEntries([
  method("Unary", false, false),
  method("Fail", false, false),
  method("Hang", false, false),
  method("Split", false, true),
  method("Join", true, false),
  method("Chat", true, true),
  method("Watch", true, true),
  method("AwaitCancel", false, false),
]);

export function createEchoServer() {
  const server = new grpc.Server({ "grpc.max_receive_message_length": -1 });
  let lastWatchCancelled;
  server.addService(ECHO_SERVICE, {
    Unary(call, done) {
      const metadata = new grpc.Metadata();
      for (const value of call.metadata.get("blob-bin")) metadata.add("blob-bin", value);
      call.sendMetadata(metadata);
      done(null, call.request, metadata);
    },
    Fail: (_, done) => done({ code: grpc.status.NOT_FOUND, details: "no such thing: é" }),
    Hang() {},
    Split(call) {
      for (const byte of call.request) call.write(Buffer.of(byte));
      call.end();
    },
    Join: async (call, done) => done(null, Buffer.concat(await call.toArray())),
    Chat: (call) => call.on("data", (message) => call.write(message)).on("end", () => call.end()),
    // It outlasts the request's end, which grpc-js sends just before it cancels.
    Watch(call) {
      lastWatchCancelled = once(call, "cancelled");
      call.on("data", (message) => call.write(message));
    },
    AwaitCancel: (call, done) => lastWatchCancelled.then(() => done(null, call.request)),
  });
  return server;
}

/** Starts a real gRPC server, and returns a function that relays a front-end stream to it. */
export async function startGrpcApp() {
  const server = createEchoServer();
  const insecure = grpc.ServerCredentials.createInsecure();
  const port = await promisify(server.bindAsync).call(server, "127.0.0.1:0", insecure);
  const session = http2.connect(`http://127.0.0.1:${port}`, { maxSessionMemory: 1000 });

  return (stream, headers) => {
    const inner = session.request({ ...headers, ":scheme": "http" }).on("error", () => {});
    let trailers = {};
    stream.on("close", () => inner.close(http2.constants.NGHTTP2_CANCEL)).pipe(inner);
    inner.on("trailers", (sent) => trailers = sent).on("response", (reply) => {
      if (stream.closed) return;
      if ("grpc-status" in reply) return stream.respond(reply, { endStream: true });
      stream.respond(reply, { waitForTrailers: true });
      stream.removeAllListeners("wantTrailers").on(
        "wantTrailers",
        () => stream.sendTrailers(trailers),
      );
      inner.pipe(stream);
    });
  };
}
