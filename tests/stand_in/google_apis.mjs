import { text as readText } from "node:stream/consumers";
import { checkToken, jwks, signToken } from "./identity.mjs";

export const GCLOUD_CLIENT = "gcloud-client.apps.googleusercontent.com";

/** Google's OAuth, IAM Credentials and key endpoints. */
export async function serveGoogleApi(request, response, host, state) {
  const body = await readText(request);
  const { method, url, headers } = request;
  const reply = (status, value) =>
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(value));
  const entry = { host, method, url, authorization: headers.authorization };
  entry.type = headers["content-type"]?.split(";")[0];
  entry.body = entry.type === "application/json"
    ? JSON.parse(body)
    : Object.fromEntries(new URLSearchParams(body));
  state.log.google.push(entry);

  if (url === "/oauth2/v3/certs") return reply(200, jwks);
  const email = /^\/v1\/projects\/-\/serviceAccounts\/(.+):generateIdToken$/.exec(url)?.[1];
  if (host === "iamcredentials.googleapis.com" && email) {
    if (email.startsWith("slow@")) return;
    if (!headers.authorization?.startsWith("Bearer access-") || email.startsWith("denied@")) {
      return reply(403, { error: { message: "Permission 'getOpenIdToken' denied" } });
    }
    return reply(200, { token: signToken(entry.body.audience, { email }) });
  }
  const { grant_type: grant, assertion, refresh_token: refreshToken } = entry.body;
  if (grant === "refresh_token" && refreshToken === "good-refresh-token") {
    const token = signToken(GCLOUD_CLIENT, { email: "dev@example.com" });
    return reply(200, { access_token: "access-user", expires_in: 3599, id_token: token });
  }
  const claims = grant === "urn:ietf:params:oauth:grant-type:jwt-bearer" &&
    checkToken(assertion, state.accountKey);
  if (!claims || claims.aud !== `https://${host}${url}`) {
    return reply(400, { error: "invalid_grant", error_description: "Bad Request" });
  }
  entry.body.assertion = { ...claims, iat: 0, exp: claims.exp - claims.iat };
  if (claims.scope) return reply(200, { access_token: "access-key", expires_in: 3599 });
  reply(200, { id_token: signToken(claims.target_audience, { email: claims.iss }) });
}
