// Heads are handled as Latin-1, where each byte is one character, so every byte survives.
// TextDecoder cannot do this: its "latin1" is Windows-1252.

const SLICE = 8192;

/** One character per byte. */
export function decodeLatin1(bytes: Uint8Array, start: number, end: number): string {
  let text = "";
  for (let at = start; at < end; at += SLICE) {
    const part = bytes.subarray(at, Math.min(at + SLICE, end));
    text += String.fromCharCode.apply(null, part as unknown as number[]);
  }
  return text;
}

export function encodeLatin1(text: string): Uint8Array {
  return Uint8Array.from(text, (character) => character.charCodeAt(0));
}
