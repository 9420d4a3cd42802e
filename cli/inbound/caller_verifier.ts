import type { JSONWebKeySet } from "jose";
import { CallerVerifier, GOOGLE_JWKS_URL } from "../../auth/caller_verifier.ts";
import type { LocalIssuer } from "../../auth/local_issuer.ts";
import { callEndpoint, parseObject } from "../../auth/token_endpoint.ts";
import type { CallPath } from "../call_path/call_path.ts";

/** Verifies against the keys at `--jwks-url`, the emulator's, or Google's. */
export function callerVerifier(callPath: CallPath): CallerVerifier {
  return new CallerVerifier(() => fetchKeys(callPath), callPath.log);
}

export async function fetchKeys(callPath: CallPath): Promise<JSONWebKeySet> {
  const { emulate, jwksUrl } = callPath.config;
  if (emulate && !jwksUrl) return ((await callPath.tokens()).source as LocalIssuer).jwks;
  const { keys } = parseObject(
    await callEndpoint(callPath.fetch, { url: jwksUrl ?? GOOGLE_JWKS_URL }),
  );
  if (!Array.isArray(keys)) throw new Error("the reply is no key set");
  return { keys };
}
