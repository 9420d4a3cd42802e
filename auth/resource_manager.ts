import { callForField, type HttpFetch } from "./token_endpoint.ts";
import type { TokenSource } from "./token_source.ts";

/** The number of the project with an id. It asks as the person, not as an account they impersonate. */
export async function fetchProjectNumber(
  id: string,
  source: TokenSource,
  fetch: HttpFetch,
): Promise<string> {
  const asker = source.caller ?? source;
  if (!asker.fetchAccessToken) throw new Error(`${asker.description} has no access tokens`);
  const { quotaProject } = asker;
  const number = await callForField(fetch, {
    url: `https://cloudresourcemanager.googleapis.com/v1/projects/${id}`,
    headers: {
      "Authorization": `Bearer ${(await asker.fetchAccessToken()).value}`,
      ...quotaProject && { "X-Goog-User-Project": quotaProject },
    },
  }, "projectNumber");
  if (/^\d+$/.test(number)) return number;
  throw new Error("Resource Manager gave no number");
}
