// The rules for HTTP messages in HTTP/2 (RFC 9113 section 8).

import { headTooLarge, malformed } from "../message/call_error.ts";
import {
  isPathTarget,
  MAX_REQUEST_HEAD,
  parseContentLength,
  REQUEST_TARGET,
  TOKEN,
} from "../message/field_syntax.ts";
import { type Fields, getField, inheritMarks, type RequestHead } from "../message/flow.ts";
import type { DecodedBlock } from "./hpack_decoder.ts";

const REQUEST_PSEUDO = [":method", ":scheme", ":authority", ":path"];
const CONNECTION_FIELDS = new Set(["connection", "keep-alive", "proxy-connection", "upgrade"]);

/** The declared length: nothing if there is none, NaN if it is malformed or ambiguous. */
export function declaredLength(fields: Fields): number | undefined {
  let length: number | undefined;
  for (let i = 0; i < fields.length; i += 2) {
    if (fields[i] === "transfer-encoding") return NaN;
    if (fields[i] !== "content-length") continue;
    const value = parseContentLength(fields[i + 1]);
    if ((length ??= value) !== value) return NaN;
  }
  return length;
}

/** The fields from `start` on, unless the block is bad or a pseudo-field is among them. */
export function regularFields(block: DecodedBlock, start = 0): Fields | undefined {
  if (typeof block === "string") return undefined;
  for (let i = start; i < block.length; i += 2) if (block[i][0] === ":") return undefined;
  return inheritMarks(block.slice(start), block);
}

/** The request that a header block holds. Throws the 4xx that a bad one deserves. */
export function toRequest(block: DecodedBlock, endStream: boolean): RequestHead {
  if (block === "too large") throw headTooLarge(MAX_REQUEST_HEAD);
  if (block === "malformed") throw malformed("a header's name or value is malformed");
  const pseudo: (string | undefined)[] = [undefined, undefined, undefined, undefined];
  let count = 0;
  for (; count < block.length; count += 2) {
    const place = REQUEST_PSEUDO.indexOf(block[count]);
    if (place < 0 || pseudo[place] !== undefined) break;
    pseudo[place] = block[count + 1];
  }
  const [method = "", scheme, authority, target = ""] = pseudo;
  if (method === "CONNECT") throw malformed("CONNECT needs HTTP/1.1", 501);
  const fields = regularFields(block, count);
  if (!fields) throw malformed("a pseudo-header is unknown, repeated or out of place");
  if (!TOKEN.test(method) || !isPathTarget(method, target) || !REQUEST_TARGET.test(target)) {
    throw malformed(":method or :path is missing or malformed");
  }
  if (!scheme) throw malformed(":scheme is missing");
  for (let i = 0; i < fields.length; i += 2) {
    const isTe = fields[i] === "te" && fields[i + 1].toLowerCase() !== "trailers";
    if (isTe || CONNECTION_FIELDS.has(fields[i])) {
      throw malformed(`HTTP/2 has no such ${fields[i]} field`);
    }
  }
  if (authority && !REQUEST_TARGET.test(authority)) throw malformed(":authority is malformed");
  return {
    protocol: "HTTP/2",
    method,
    target,
    authority: authority ?? getField(fields, "host") ?? "",
    fields,
    hasBody: !endStream,
    scheme: undefined,
    upgrade: undefined,
    text: undefined,
  };
}
