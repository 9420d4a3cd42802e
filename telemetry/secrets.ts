const KEY_OR_TOKEN =
  /-----BEGIN[^]*?(?:-----END[^-]*-----|$)|\beyJ[\w-]{10,}[\w.-]*|\bya29\.[\w.-]+/g;
const MAX_QUOTED_LENGTH = 200;

/** Whether a text may be a key, a token or a credentials file's content. It errs towards yes. */
export function couldBeSecret(text: string): boolean {
  if (text.length > MAX_QUOTED_LENGTH || /\{\s*\\?"|\n|[\da-f]{32}/i.test(text)) return true;
  const isRandom = (run: string): boolean => [/[a-z]/, /[A-Z]/, /\d/].every((set) => set.test(run));
  return text.search(KEY_OR_TOKEN) >= 0 || (text.match(/[\w+-]{20,}/g) ?? []).some(isRandom);
}

/** A user's value, fit for a message: without a URL's password or query, or not shown at all. */
export function quote(text: string): string {
  const shown = text.replace(
    /(^|\/\/)[^/\s]*:[^/\s]*@|\/\/[^/]*@/g,
    (part) => part.startsWith("//") ? "//...@" : "...@",
  ).replace(/\?.*=.*/s, "?...");
  return couldBeSecret(shown) ? "(not shown, as it may be a secret)" : JSON.stringify(shown);
}

/** The last defence, for text that runsd did not word itself. */
export function hideSecrets(text: string): string {
  return text.replace(KEY_OR_TOKEN, "[hidden]");
}
