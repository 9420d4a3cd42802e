import { noRegionCode } from "../../dns/name_rules.ts";
import { REGION_CODES } from "../../dns/region_codes.ts";
import type { ServiceName } from "../../dns/service_name.ts";

/** Where the caller runs. A hash selects the older URL, and then no number is needed. */
export interface Project {
  region: string;
  number?: string;
  hash?: string;
}

/** Where a name leads. */
export interface ServiceAddress {
  url: URL;
  audience: string;
  /** Set if the address speaks only cleartext HTTP/2. */
  h2c?: boolean;
}

const MAX_LABEL_LENGTH = 63;

/** A service's `run.app` URL. The audience leaves the tag out. */
export function cloudRunAddress(name: ServiceName, project: Project): ServiceAddress {
  const region = name.region ?? project.region;
  const code = REGION_CODES[region];
  if (project.hash && !code) throw new Error(noRegionCode(region));
  const origin = project.hash
    ? `https://${name.service}-${project.hash}-${code}.a.run.app`
    : `https://${name.service}-${project.number}.${region}.run.app`;
  return withTag({ url: new URL(origin), audience: origin }, name.tag);
}

/** The address of a tagged revision behind a `run.app` address, whatever tag that has. */
export function withTag(address: ServiceAddress, tag: string | undefined): ServiceAddress {
  const url = new URL(address.url);
  if (tag) url.hostname = `${tag}---${url.hostname.replace(/^[^.]*?---/, "")}`;
  if (url.hostname.indexOf(".") > MAX_LABEL_LENGTH) {
    throw new Error(`${url.hostname} starts with more than ${MAX_LABEL_LENGTH} characters`);
  }
  return { ...address, url };
}

export function isCloudRunUrl(url: URL): boolean {
  return url.hostname.endsWith(".run.app");
}

/** The audience that a URL's service expects unless it is configured otherwise. */
export function defaultAudience(url: URL): string {
  return isCloudRunUrl(url) ? url.origin.replace(/\/\/[^.]*?---/, "//") : url.origin;
}
