import type { Config } from "./config.ts";

/**
 * Fills in what gcloud's active configuration knows, away from Cloud Run. It never makes runsd act:
 * a flag must have done that, or the command must be one that only looks.
 */
export async function withGcloudDefaults(config: Config, onlyLooks: boolean): Promise<Config> {
  if (config.cloudRunVariable || config.emulate || !(config.isActive || onlyLooks)) return config;
  const { fillFromGcloud } = await import("./gcloud_configuration.ts");
  return fillFromGcloud(config);
}
