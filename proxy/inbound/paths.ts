import { encodeLatin1 } from "../message/latin1.ts";

/** A target's path, and its query with the `?`. */
export function splitTarget(target: string): [path: string, query: string] {
  const mark = target.indexOf("?");
  return mark < 0 ? [target, ""] : [target.slice(0, mark), target.slice(mark)];
}

/** Whether a path begins with the whole segments of `prefix`, which has no final slash. */
export function hasPrefix(path: string, prefix: string): boolean {
  return path.startsWith(prefix) && (path.length === prefix.length || path[prefix.length] === "/");
}

/** What servers disagree on: dot segments, parameters, encoded separators, encoding twice. */
const AMBIGUOUS =
  /(^|\/)(\.|%2e){2}|[;\\#]|%(2f|5c|3b|3f|23|25|[01].|c[01]|e0%8|ef%bc|u)|%(?![\da-f]{2})|[\x80-\xff]/i;
const MAX_DECODINGS = 4;

export function isAmbiguous(path: string): boolean {
  return AMBIGUOUS.test(path);
}

/**
 * Whether any server might read `path` as lying under `prefix`. An ambiguous path counts if it
 * holds the prefix's segments at all, in order: that covers every way to resolve it.
 */
export function mightBeUnder(path: string, prefix: string): boolean {
  const [wanted, segments] = [looseSegments(prefix), looseSegments(path)];
  if (!isAmbiguous(path)) return wanted.every((segment, i) => segments[i] === segment);
  let found = 0;
  for (const segment of segments) if (segment === wanted[found]) found++;
  return found === wanted.length || /%[\da-f]{2}/.test(segments.join("/"));
}

function looseSegments(path: string): string[] {
  const character = (_: string, wide?: string, narrow?: string): string =>
    String.fromCharCode(parseInt(wide ?? narrow!, 16));
  for (let round = 0; round < MAX_DECODINGS; round++) {
    path = path.replace(/%(?:u00([\da-f]{2})|([\da-f]{2}))/gi, character);
  }
  const text = new TextDecoder().decode(encodeLatin1(path)).normalize("NFKC").toUpperCase()
    .toLowerCase();
  // A colon begins a verb, or a stream on Windows, which also drops final dots and blanks.
  return text.split(/[/\\;:?#\p{Cc}\ufffd]/u).map(trimSegment).filter(Boolean);
}

function trimSegment(segment: string): string {
  let end = segment.length;
  while (end > 0 && ". ".includes(segment[end - 1])) end--;
  return segment.slice(0, end).trim();
}
