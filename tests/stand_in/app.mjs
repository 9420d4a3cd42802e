// The private service behind the front end. Each path shows one behaviour or fault.

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import http2 from "node:http2";
import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";

const BLOCK = Buffer.from(Array.from({ length: 65536 }, (_, i) => i % 251));

const routes = {
  async "/echo"({ request, response, call }) {
    const hash = createHash("sha256");
    let [length, text] = [0, ""];
    for await (const chunk of request) {
      length += chunk.length;
      hash.update(chunk);
      if (length < 1000) text += chunk;
    }
    const { method, url, httpVersion, rawHeaders, trailers } = request;
    const seen = { method, url, httpVersion, rawHeaders, trailers, length, text, ...call.identity };
    response.setHeader("content-type", "application/json");
    response.end(JSON.stringify({ ...seen, sha256: hash.digest("hex") }));
  },
  "/mirror"({ request, response }) {
    response.writeHead(200);
    request.pipe(response);
  },
  "/bytes"({ response, query, call }) {
    const size = Number(query.get("n"));
    if (!query.has("chunked")) response.setHeader("content-length", size);
    Readable.from(
      function* () {
        for (call.sent = 0; call.sent < size; call.sent += BLOCK.length) {
          yield BLOCK.subarray(0, size - call.sent);
        }
      }(),
      { objectMode: false },
    ).pipe(response);
  },
  /** The status, headers and body that the query names. */
  "/reply"({ response, query }) {
    const headers = {};
    for (const [name, value] of query) {
      if (name !== "status" && name !== "body") (headers[name] ??= []).push(value);
    }
    response.writeHead(Number(query.get("status") ?? 200), headers).end(query.get("body") ?? "");
  },
  "/gzip"({ response }) {
    const body = gzipSync("zipped ".repeat(100));
    const headers = { "content-encoding": "gzip", "content-length": body.length, etag: '"v1"' };
    response.writeHead(200, headers).end(body);
  },
  "/trailers"({ response, query }) {
    if (query.has("length")) {
      response.writeHead(200, { "content-length": 4, trailer: "X-Checksum" });
    }
    response.addTrailers({ "x-checksum": "abc" });
    response.end("body");
  },
  "/hints"({ response }) {
    response.writeEarlyHints({ link: "</a.css>; rel=preload" });
    response.end("hinted");
  },
  /** One event now, and the next only when `/release` is called. */
  async "/events"({ response, state }) {
    response.writeHead(200, { "content-type": "text/event-stream" }).write("data: first\n\n");
    await new Promise((release) => state.held.push(release));
    response.end("data: last\n\n");
  },
  /** Replies once `n` calls are waiting at the same time. */
  async "/together"({ response, query, state }) {
    const released = new Promise((release) => state.held.push(release));
    if (state.held.length >= Number(query.get("n"))) state.held.splice(0).forEach((go) => go());
    await released;
    response.end("together");
  },
  "/release"({ response, state }) {
    state.held.splice(0).forEach((release) => release());
    response.end();
  },
  async "/slow"({ response, query }) {
    await sleep(Number(query.get("ms")));
    response.end("slow");
  },
  "/hang"() {},
  "/early"({ request, response }) {
    response.writeHead(413).end("too large");
    setTimeout(() => request.stream.close(http2.constants.NGHTTP2_NO_ERROR), 50);
  },
  async "/cut"({ request, response, query, cutConnection }) {
    response.writeHead(200, query.has("length") ? { "content-length": 100 } : {}).write("partial");
    await sleep(Number(query.get("ms") ?? 50));
    if (query.has("connection")) cutConnection();
    else request.stream.destroy(new Error("cut"));
  },
};

export async function serveApp(context) {
  const { pathname, searchParams } = new URL(`http://app${context.request.url.replace("*", "/")}`);
  const route = routes[pathname];
  if (pathname === "/") {
    return context.response.end(`hello from ${context.call.identity.service}\n`);
  }
  try {
    await (route ?? routes["/echo"])({ ...context, query: searchParams });
  } catch {
    // The caller went away.
  }
}
