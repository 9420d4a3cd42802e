// Messages that are nearly right, which get further than random bytes do.

import { Buffer } from "node:buffer";
import packet from "dns-packet";
import { block, frame, word } from "../support/frames.ts";

const some = (random, most, make) =>
  Array.from({ length: random.below(most + 1) }, (_, n) => make(n));
const rarely = (random, odd, usual) => random.below(12) ? usual : random.pick(odd);

/** The text's bytes, perhaps with some changed, dropped or repeated. */
export function damage(random, text) {
  const bytes = Uint8Array.from(Buffer.from(text, "latin1"));
  const at = random.below(bytes.length);
  const piece = bytes.subarray(at, at + 1 + random.below(30));
  const join = (...parts) => Uint8Array.from(Buffer.concat(parts));
  return random.pick([
    () => bytes,
    () => bytes,
    () => bytes.length > 0 ? random.mutate(bytes) : bytes,
    () => join(bytes.subarray(0, at), bytes.subarray(at + piece.length)),
    () =>
      join(
        bytes.subarray(0, at),
        ...Array(rarely(random, [300, 9000], 2)).fill(piece),
        bytes.subarray(at),
      ),
  ])();
}

function http1Rest(random) {
  const body = "x".repeat(random.below(40));
  const odd = [
    "Connection: close",
    "Expect: 100-continue",
    "Content-Length: 1",
    "A: b\r\n c",
    "Trailer: A",
    "TE: trailers",
    "Transfer-Encoding: chunked",
    "Connection: Upgrade\r\nUpgrade: x",
    "Host: b",
  ];
  const fields = some(random, 3, () => `${rarely(random, odd, "A: b")}\r\n`).join("");
  const chunks = some(
    random,
    3,
    () => `${(body.length + 1).toString(16)}${rarely(random, [";a=b", " "], "")}\r\n${body}y\r\n`,
  );
  return fields + random.pick([
    "\r\n",
    `Content-Length: ${body.length}\r\n\r\n${body}`,
    `Transfer-Encoding: chunked\r\n\r\n${chunks.join("")}0\r\n${random.pick(["", "T: 1\r\n"])}\r\n`,
  ]);
}

export const http1Requests = (random) =>
  some(random, 4, () => {
    const line = rarely(
      random,
      ["HEAD /", "CONNECT a:1", "OPTIONS *", "GET http://a/b"],
      "POST /a?b",
    );
    return `${line} HTTP/1.${rarely(random, [0], 1)}\r\nHost: a\r\n${http1Rest(random)}`;
  }).join("");

export const http1Reply = (random) =>
  some(random, 1, () => "HTTP/1.1 103 Hints\r\n\r\n").join("") +
  `HTTP/1.${rarely(random, [0], 1)} ${rarely(random, [101, 204, 304, 999], 200)} OK\r\n${
    http1Rest(random)
  }`;

export function headerBlock(random, pseudo) {
  const odd = [
    "\x3f\xe1\x1f",
    "\xbe",
    "\x20",
    block("content-length", "3"),
    block("te", "x"),
    "\x40\x01a\x83\xf1\xe3\xc2",
    "\x10\x01s\x01t",
  ];
  return block(...pseudo) +
    some(random, 3, () => random.below(4) ? "\x40\x01a\x01b" : random.pick(odd)).join("");
}

export function http2Frames(random, pseudo) {
  let [next, current] = [1, 1];
  const number = () =>
    word(rarely(random, [0, 2 ** 31 - 1, 2 ** 32 - 1], 1 + random.below(70_000)));
  return frame(4, 0, 0) + some(random, 14, (n) => {
    const id = rarely(random, [0, 2, 1, 3, 99], current);
    const open = () => {
      [current, next] = [next, next + 2];
      const bytes = headerBlock(random, pseudo);
      const [cut, end] = [random.below(bytes.length), random.below(3) ? 0 : 1];
      return random.below(3)
        ? frame(1, 4 | end, current, bytes)
        : frame(1, end, current, bytes.slice(0, cut)) + frame(9, 4, current, bytes.slice(cut));
    };
    const data = () =>
      frame(0, random.below(3) ? 0 : 1, id, "x".repeat(rarely(random, [0, 16384], 3)));
    return n === 0 ? open() : random.pick([
      open,
      data,
      data,
      () => frame(0, 8, id, "\x02abc\0\0"),
      () => frame(1, 5, id, headerBlock(random, [])),
      () => frame(2, 0, id, number() + "\0"),
      () => frame(3, 0, id, word(random.below(14))),
      () => frame(4, 0, 0, word(random.pick([1, 3, 4, 6])).slice(2) + number()),
      () => frame(6, random.below(2), 0, "12345678"),
      () => frame(8, 0, random.pick([0, id]), number()),
      () => frame(rarely(random, [5, 7, 7, 9], 20), 0, 0, number() + word(random.below(14))),
    ])();
  }).join("");
}

export function dnsMessages(random) {
  const name = random.pick([
    "hello",
    "a.us-central1.run.internal",
    "www.example.com",
    "x.".repeat(120) + "y",
  ]);
  const type = random.pick(["A", "AAAA", "SOA", "ANY"]);
  const query = {
    id: 7,
    questions: [{ name, type }],
    additionals: some(random, 1, () => ({ type: "OPT", name: "." })),
  };
  const answers = some(
    random,
    4,
    (n) => ({ type: "A", name, ttl: random.below(99), data: `192.0.2.${n}` }),
  );
  return [query, { ...query, type: "response", answers }].map((message) =>
    packet.encode(message).toString("latin1")
  );
}
