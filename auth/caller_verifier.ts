import { describeError, type Logger } from "../telemetry/logger.ts";
import { GOOGLE_ISSUER } from "./local_issuer.ts";

import { createLocalJWKSet, decodeProtectedHeader, type JSONWebKeySet, jwtVerify } from "jose";

/** What a verified token says. */
export interface VerifiedCaller {
  /** Lower case; absent unless Google vouches for it. */
  email?: string;
  audiences: string[];
  expiresAt: number;
}

export const GOOGLE_JWKS_URL = "https://www.googleapis.com/oauth2/v3/certs";

const KEYS_LIFE_MS = 3_600_000;
/** So that tokens with made-up key ids cause no storm of fetches. */
const REFETCH_PAUSE_MS = 5000;
const MAX_REMEMBERED = 1024;
const MAX_TOKEN_LENGTH = 8192;

/** Verifies callers' identity tokens against the issuer's keys. */
export class CallerVerifier {
  readonly #verified = new Map<string, VerifiedCaller>();
  #keys:
    | { ids: unknown[]; find: ReturnType<typeof createLocalJWKSet>; fetchedAt: number }
    | undefined;
  #fetching: Promise<void> | undefined;
  #triedAt = -Infinity;

  constructor(
    private readonly fetchKeys: () => Promise<JSONWebKeySet>,
    private readonly log: Logger,
  ) {}

  /** Nothing for a bad token. At once for one seen before. Rejects if there are no keys at all. */
  verify(token: string): VerifiedCaller | undefined | Promise<VerifiedCaller | undefined> {
    if (token.length > MAX_TOKEN_LENGTH || !/^[\w-]+\.[\w-]+\.[\w-]+$/.test(token)) {
      return undefined;
    }
    const known = this.#verified.get(token);
    if (this.#keys && Date.now() - this.#keys.fetchedAt > KEYS_LIFE_MS) this.#refresh();
    return known && known.expiresAt > Date.now() ? known : this.#check(token);
  }

  async #check(token: string): Promise<VerifiedCaller | undefined> {
    const header = await Promise.try(decodeProtectedHeader, token).catch(() => undefined);
    if (!header) return undefined;
    if (!this.#keys?.ids.includes(header.kid)) await this.#refresh();
    if (!this.#keys) throw new Error("the issuer's keys cannot be had");
    const result = await jwtVerify(token, this.#keys.find, {
      issuer: [GOOGLE_ISSUER, "accounts.google.com"],
      algorithms: ["RS256"],
      requiredClaims: ["exp", "aud"],
    }).catch(() => undefined);
    if (!result) return undefined;
    const { email, email_verified: isVerified, aud, exp } = result.payload;
    const caller: VerifiedCaller = {
      email: typeof email === "string" && isVerified !== false ? email.toLowerCase() : undefined,
      audiences: [aud!].flat(),
      expiresAt: exp! * 1000,
    };
    if (this.#verified.size >= MAX_REMEMBERED) this.#verified.clear();
    this.#verified.set(token, caller);
    return caller;
  }

  /** If the fetch fails, the old keys stay. */
  #refresh(): Promise<void> | undefined {
    if (this.#fetching || Date.now() - this.#triedAt < REFETCH_PAUSE_MS) return this.#fetching;
    return this.#fetching = this.fetchKeys().then((set) => {
      const find = createLocalJWKSet(set);
      this.#keys = { ids: set.keys.map(({ kid }) => kid), find, fetchedAt: Date.now() };
      // A key that was withdrawn takes its tokens with it.
      this.#verified.clear();
    }).catch((error) => {
      this.log.warnRarely(
        "keys",
        `cannot fetch the keys that verify callers: ${describeError(error)}`,
      );
    }).finally(() => {
      this.#triedAt = Date.now();
      this.#fetching = undefined;
    });
  }
}
