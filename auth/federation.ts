import { callForAccessToken, formPost, type HttpFetch, parseObject } from "./token_endpoint.ts";
import { type AccessToken, CLOUD_PLATFORM_SCOPE, type Credentials } from "./token_source.ts";

/** Workload identity federation (AIP-4117): another provider's token is traded for one of Google's. */
export interface Federation {
  audience: string;
  subjectTokenType: string;
  tokenUrl: string;
  /** Reads the other provider's token. It is read each time, as it is replaced while we run. */
  readSubject(): Promise<string>;
  /** Set if that is JSON, and the token is this member. */
  subjectField?: string;
  client?: { id: string; secret: string };
  userProject?: string;
}

export function federatedCredentials(federation: Federation, fetch: HttpFetch): Credentials {
  const { audience, subjectField, client, userProject } = federation;
  return {
    description: "workload identity federation",
    fetchIdToken: () =>
      Promise.reject(
        new Error(
          "it gives identity tokens only for a service account; add --impersonate-service-account EMAIL",
        ),
      ),
    async fetchAccessToken(scopes = [CLOUD_PLATFORM_SCOPE]): Promise<AccessToken> {
      const text = await federation.readSubject();
      const subject = subjectField ? parseObject(text)[subjectField] : text.trim();
      if (typeof subject !== "string" || subject === "") {
        throw new Error(
          `its credential_source gave no ${subjectField ? `"${subjectField}"` : "token"}`,
        );
      }
      const form = {
        grant_type: "urn:ietf:params:oauth:grant-type:token-exchange",
        audience,
        scope: scopes.join(" "),
        requested_token_type: "urn:ietf:params:oauth:token-type:access_token",
        subject_token: subject,
        subject_token_type: federation.subjectTokenType,
        ...userProject && !client && { options: JSON.stringify({ userProject }) },
      };
      const headers = client && { Authorization: `Basic ${btoa(`${client.id}:${client.secret}`)}` };
      return await callForAccessToken(fetch, formPost(federation.tokenUrl, form, headers));
    },
  };
}
