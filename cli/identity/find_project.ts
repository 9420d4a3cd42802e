import type { MetadataClient } from "../../auth/metadata_client.ts";
import type { Project } from "../../proxy/routing/service_url.ts";
import { describeError } from "../../telemetry/logger.ts";
import type { Config } from "../config/config.ts";

/** The project, and the flag, variable or server that gave each part. */
export interface FoundProject extends Project {
  sources: { region: string; projectNumber?: string; projectHash?: string };
}

const EMULATED = { region: "us-central1", projectNumber: "123456789012" };

/** Returns a function that finds the project once. After a failure, its next call tries again. */
export function projectFinder(
  config: Config,
  metadata: MetadataClient,
): () => Promise<FoundProject> {
  let found: Promise<FoundProject> | undefined;
  return () =>
    found ??= findProject(config, metadata).catch((error) => {
      found = undefined;
      throw error;
    });
}

async function findProject(config: Config, metadata: MetadataClient): Promise<FoundProject> {
  const { region, projectNumber, projectHash, emulate, sources } = config;
  const isComplete = region && (projectNumber || projectHash);
  const rest = emulate || isComplete ? EMULATED : await askMetadata(config, metadata);
  const restSource = emulate ? "--emulate" : "metadata";
  const hash = emulate ? undefined : projectHash?.toLowerCase();
  return {
    region: region ?? rest.region,
    number: hash ? undefined : projectNumber ?? rest.projectNumber,
    hash,
    sources: {
      region: sources.region ?? restSource,
      ...hash
        ? { projectHash: sources.projectHash }
        : { projectNumber: sources.projectNumber ?? restSource },
    },
  };
}

async function askMetadata(config: Config, metadata: MetadataClient): Promise<typeof EMULATED> {
  const { region, projectNumber, projectHash, cloudRunVariable, env } = config;
  const missing = [!region && "--region", !projectNumber && !projectHash && "--project-number"];
  const remedy = `Away from Cloud Run, set ${
    missing.filter(Boolean).join(" and ")
  }, or use --emulate.`;
  // Only Cloud Run's metadata server knows a region, so asking elsewhere would just take 5 s.
  if (!cloudRunVariable && !env.GCE_METADATA_HOST) {
    throw new Error(`the project is unknown. ${remedy}`);
  }
  return await metadata.fetchLocation().catch((error) => {
    const cause = describeError(error);
    throw new Error(`cannot learn the project from the metadata server: ${cause}. ${remedy}`);
  });
}
