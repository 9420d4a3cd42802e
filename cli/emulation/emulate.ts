import type { LocalIssuer } from "../../auth/local_issuer.ts";
import { emulateMetadata, JWKS_PATH } from "../../auth/metadata_emulator.ts";
import { getField } from "../../proxy/message/flow.ts";
import { attempt } from "../attempt.ts";
import type { CallPath } from "../call_path/call_path.ts";
import type { OwnServers } from "../daemon/own_servers.ts";
import { EMULATED_PROJECT_ID, emulatedServiceName } from "../identity/choose_token_source.ts";

/** Starts the metadata emulator, and returns the variables that Cloud Run would give the app. */
export async function emulate(
  callPath: CallPath,
  servers: OwnServers,
): Promise<Record<string, string>> {
  const issuer = (await callPath.tokens()).source as LocalIssuer;
  const { region, number } = await callPath.findProject();
  const instance = {
    projectId: callPath.config.project ?? EMULATED_PROJECT_ID,
    projectNumber: number!,
    region,
  };
  const port = attempt("start the metadata emulator", () =>
    servers.listen(
      { hostname: "127.0.0.1", port: 0 },
      ({ fields }, url) =>
        emulateMetadata(url, getField(fields, "metadata-flavor"), issuer, instance),
    ));
  const host = `127.0.0.1:${port}`;
  const name = emulatedServiceName(callPath.config);
  return {
    K_SERVICE: name,
    K_CONFIGURATION: name,
    K_REVISION: `${name}-00001`,
    GCE_METADATA_HOST: host,
    GCE_METADATA_IP: host,
    RUNSD_JWKS_URL: `http://${host}${JWKS_PATH}`,
    // A runsd further down sees K_SERVICE, and must not take it as leave to rewrite resolv.conf.
    RUNSD_INTERCEPT: "proxy-env",
  };
}
