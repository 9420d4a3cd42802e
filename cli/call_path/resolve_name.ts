import { addressOfName } from "../../dns/name_address.ts";
import { formatServiceName } from "../../dns/service_name.ts";
import type { CallPath } from "./call_path.ts";

/** Where a service name leads. */
export interface Resolution {
  /** The name as it was given. */
  name: string;
  service: string;
  tag?: string;
  /** Absent for a name that `--service` maps without one. */
  region?: string;
  /** What runsd's DNS server answers; the second only where the machine has IPv6. */
  addresses: string[];
  url: string;
  audience: string;
  /** The settings behind the URL, each with the flag, variable or server that gave it. */
  settings: Record<string, { value: string; source: string }>;
}

/** The host in a name that may have been pasted as a URL, and the path after it. */
export function splitName(name: string): { host: string; path: string } {
  const [, host, path] = /^(?:https?:\/\/)?([^/]*)(.*)$/is.exec(name.trim())!;
  return { host, path: path || "/" };
}

/** Resolves a name as a call would. Rejects with the reason if it is no service. */
export async function resolveName(callPath: CallPath, name: string): Promise<Resolution> {
  const { config, router } = callPath;
  const { host } = splitName(name);
  const { name: parts, url, audience, isMapped } = (await router.route(host)).targets[0].service!;
  const settings: Resolution["settings"] = {};
  if (isMapped) settings.service = { value: url.origin, source: config.sources.service! };
  else {
    const { region, number, hash, sources } = await callPath.findProject();
    const isNamed = host.toLowerCase().includes(`.${parts.region}`);
    settings.region = isNamed
      ? { value: parts.region!, source: "the name" }
      : { value: region, source: sources.region };
    if (hash) settings.projectHash = { value: hash, source: sources.projectHash! };
    else settings.projectNumber = { value: number!, source: sources.projectNumber! };
  }
  settings.domain = { value: config.domain, source: config.sources.domain ?? "default" };
  const own = isMapped ? config.region : (await callPath.findProject()).region;
  const address = addressOfName(
    formatServiceName(parts.region === own ? { ...parts, region: undefined } : parts),
  );
  return {
    name,
    ...parts,
    addresses: [address, `::ffff:${address}`],
    url: url.origin,
    audience,
    settings,
  };
}
