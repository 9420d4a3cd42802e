import type { Environment } from "./config.ts";

export function gcloudDirectory(env: Environment): string {
  return env.CLOUDSDK_CONFIG ||
    (Deno.build.os === "windows" ? `${env.APPDATA}/gcloud` : `${env.HOME}/.config/gcloud`);
}

/** Where runsd keeps what all of one user's runs share. */
export function stateDirectory(env: Environment): string | undefined {
  const state = env.XDG_STATE_HOME || env.LOCALAPPDATA || (env.HOME && `${env.HOME}/.local/state`);
  return state ? `${state}/runsd` : undefined;
}
