import { parseCredentialsFile } from "../../auth/credentials_file.ts";
import { impersonatedSource } from "../../auth/google_credentials.ts";
import type { MetadataClient } from "../../auth/metadata_client.ts";
import type { HttpFetch } from "../../auth/token_endpoint.ts";
import { fixedTokenSource, type TokenSource } from "../../auth/token_source.ts";
import { describeError, type Logger } from "../../telemetry/logger.ts";
import type { Config } from "../config/config.ts";
import { isConfidential } from "../config/values.ts";
import { readText, readTextIfAny } from "../decode_text.ts";
import { usageError } from "../exit_error.ts";
import { loadIssuer } from "../emulation/emulator_key.ts";

export const EMULATED_PROJECT_ID = "emulated";

export function emulatedServiceName({ emulateName, env }: Config): string {
  return emulateName ?? (env.K_SERVICE || "local");
}

/** The first that applies: the emulator, a fixed token, a credentials file, the metadata server. */
export async function chooseTokenSource(
  config: Config,
  { metadata, fetch, log }: { metadata: MetadataClient; fetch: HttpFetch; log: Logger },
): Promise<TokenSource> {
  if (config.emulate) {
    const email = `${emulatedServiceName(config)}@${EMULATED_PROJECT_ID}.iam.gserviceaccount.com`;
    return await loadIssuer(config, email, log);
  }
  const fixed = config.env.CLOUD_RUN_ID_TOKEN?.trim();
  if (fixed) return fixedTokenSource(fixed, "CLOUD_RUN_ID_TOKEN");

  const impersonate = config.impersonateServiceAccount;
  const path = credentialsPath(config);
  if (!path) {
    return impersonate ? impersonatedSource(metadata, { email: impersonate }, fetch) : metadata;
  }
  try {
    return await parseCredentialsFile(readText(path), { fetch, isConfidential, impersonate });
  } catch (error) {
    throw usageError(
      `cannot use the credentials in ${path}: ${describeError(error)}. ` +
        "Download the key again, or run: gcloud auth application-default login",
    );
  }
}

/** The file that Application Default Credentials would use. On Cloud Run that is the app's affair. */
function credentialsPath({ credentialsFile, cloudRunVariable, env }: Config): string | undefined {
  if (credentialsFile || cloudRunVariable) return credentialsFile;
  if (env.GOOGLE_APPLICATION_CREDENTIALS) return env.GOOGLE_APPLICATION_CREDENTIALS;
  const gcloud = env.CLOUDSDK_CONFIG ||
    (Deno.build.os === "windows" ? `${env.APPDATA}/gcloud` : `${env.HOME}/.config/gcloud`);
  const path = `${gcloud}/application_default_credentials.json`;
  return readTextIfAny(path) === undefined ? undefined : path;
}
