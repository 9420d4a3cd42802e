const MAX_REMEMBERED = 512;
const MAX_REMEMBERED_LENGTH = 64;
const ODD_WORDS = new Map(
  ["DNT", "ETag", "MD5", "TE", "WebSocket", "WWW", "XSS"].map((word) => [word.toLowerCase(), word]),
);
const remembered = new Map<string, string>();

/** A lower-case name as HTTP/1 servers write it. Some clients look fields up by that spelling. */
export function usualCase(name: string): string {
  let usual = remembered.get(name);
  if (usual !== undefined) return usual;
  usual = name.replace(
    /[^-]+/g,
    (word) => ODD_WORDS.get(word) ?? word[0].toUpperCase() + word.slice(1),
  );
  if (remembered.size >= MAX_REMEMBERED) remembered.clear();
  if (name.length <= MAX_REMEMBERED_LENGTH) remembered.set(name, usual);
  return usual;
}
