import type { Fields } from "../message/flow.ts";
import type { Wire } from "../wire/wire.ts";

/** Field lines. Names take their letter case from `original`, the head they were parsed from. */
export function formatFields(fields: Fields, original?: string): string {
  const spellings = original === undefined ? undefined : spellingsIn(original);
  let text = "";
  for (let i = 0; i < fields.length; i += 2) {
    text += `${spellings?.get(fields[i]) ?? fields[i]}: ${fields[i + 1]}\r\n`;
  }
  return text;
}

function spellingsIn(head: string): Map<string, string> {
  const names = head.match(/(?<=\n)[^:\r\n]+/g) ?? [];
  return new Map(names.map((name) => [name.toLowerCase(), name]));
}

/** Writes part of a body, and tells whether the wire has room for more. */
export function writeBodyData(wire: Wire, chunked: boolean, chunk: Uint8Array): boolean {
  if (!chunked) wire.write(chunk);
  else if (chunk.length > 0) {
    wire.writeLatin1(`${chunk.length.toString(16)}\r\n`);
    wire.write(chunk);
    wire.writeLatin1("\r\n");
  }
  return !wire.congested;
}

/** Ends a chunked body. */
export function writeLastChunk(wire: Wire, trailers: Fields = []): void {
  wire.writeLatin1(`0\r\n${formatFields(trailers)}\r\n`);
}
