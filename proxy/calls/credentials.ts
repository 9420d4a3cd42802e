import type { Token, TokenCache } from "../../auth/token_cache.ts";
import type { Authorization } from "../routing/route.ts";

/** The token that a target needs, at once if it is cached. */
export function tokenFor(
  needs: Authorization,
  tokens: TokenCache,
): Token | Promise<Token> | undefined {
  return needs.kind === "identity" ? tokens.get(needs.audience) : undefined;
}

/** Reports that a target refused `token`, and tells whether another is worth a try. */
export function rejectToken(needs: Authorization, tokens: TokenCache, token: Token): boolean {
  return needs.kind === "identity" && tokens.reject(needs.audience, token);
}
