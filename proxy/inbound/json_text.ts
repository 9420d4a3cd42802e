import { publicError } from "../message/call_error.ts";

const MAX_DEPTH = 64;
/** Parsed, a value takes dozens of bytes, so a body of tiny ones would multiply its size. */
const MAX_VALUES = 200_000;

/** A body's text, once it is known to be safe to parse as JSON. Throws a 400. */
export function readJsonText(bytes: Uint8Array): string {
  let [depth, values, isInString] = [0, 0, false];
  for (let at = 0; at < bytes.length; at++) {
    const character = String.fromCharCode(bytes[at]);
    if (character === '"') isInString = !isInString;
    else if (isInString) at += character === "\\" ? 1 : 0;
    else if (character === "}" || character === "]") depth--;
    else if (character === "{" || character === "[" || character === ",") {
      if (character !== "," && ++depth > MAX_DEPTH) {
        throw publicError(400, `the JSON is nested deeper than ${MAX_DEPTH}`);
      }
      if (++values > MAX_VALUES) {
        throw publicError(400, `the JSON has more than ${MAX_VALUES} values`);
      }
    }
  }
  try {
    return new TextDecoder("utf-8", { fatal: true }).decode(bytes);
  } catch {
    throw publicError(400, "the body is not UTF-8");
  }
}
