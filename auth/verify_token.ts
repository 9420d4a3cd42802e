import { createLocalJWKSet, decodeJwt, type JSONWebKeySet, jwtVerify } from "jose";
import { GOOGLE_JWKS_URL } from "./caller_verifier.ts";
import { GOOGLE_ISSUER } from "./local_issuer.ts";
import { callEndpoint, type HttpFetch, parseObject } from "./token_endpoint.ts";

/** Checks a token's signature and expiry against `keys`: a key set, its URL, or Google's. */
export async function verifyToken(
  token: string,
  keys: JSONWebKeySet | string | undefined,
  fetch: HttpFetch,
): Promise<void> {
  const { iss } = decodeJwt(token);
  // Keys that an unknown issuer names for itself would prove nothing.
  if (keys === undefined && iss !== GOOGLE_ISSUER && `https://${iss}` !== GOOGLE_ISSUER) {
    throw new Error("its issuer is not Google; give the issuer's keys with --jwks-url");
  }
  const keySet = typeof keys === "object"
    ? keys
    : parseObject(await callEndpoint(fetch, { url: keys ?? GOOGLE_JWKS_URL }));
  await jwtVerify(token, createLocalJWKSet(keySet as JSONWebKeySet));
}
