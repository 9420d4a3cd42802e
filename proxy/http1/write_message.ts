import { type Fields, getField, removeField } from "../message/flow.ts";
import type { Wire } from "../wire/wire.ts";
import { usualCase } from "./field_case.ts";

/** Field lines. Names take their letter case from `original`, the head they came in, if any. */
export function formatFields(fields: Fields, original?: string): string {
  const spellings = original === undefined ? undefined : spellingsIn(original);
  let text = "";
  for (let i = 0; i < fields.length; i += 2) {
    text += `${spellings?.get(fields[i]) ?? usualCase(fields[i])}: ${fields[i + 1]}\r\n`;
  }
  return text;
}

function spellingsIn(head: string): Map<string, string> {
  const names = head.match(/(?<=\n)[^:\r\n]+/g) ?? [];
  return new Map(names.map((name) => [name.toLowerCase(), name]));
}

/** The fields without their length if they announce trailers, which only chunks can carry. */
export function makeRoomForTrailers(fields: Fields): Fields {
  if (getField(fields, "trailer") === undefined) return fields;
  const copy = [...fields];
  removeField(copy, "content-length");
  return copy;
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
