import type { Logger } from "../telemetry/logger.ts";

export interface BareNamesOptions {
  /** The search domains that the user's resolv.conf had. */
  search: string[];
  outsideFirst: boolean;
  /** Names that the user has said are services. */
  declared: string[];
  /** Whether the real nameservers have an address for a host. */
  exists(host: string): Promise<boolean>;
  log: Logger;
}

const MAX_CHECKED = 1024;

/** Settles between a service and a host in the user's search domains that have the same name. */
export class BareNames {
  readonly #checked = new Set<string>();
  readonly #search: string[];

  constructor(private readonly options: BareNamesOptions) {
    this.#search = options.search.map((domain) => domain.toLowerCase().replace(/\.$/, ""))
      .filter((domain) => domain !== "" && domain !== "google.internal");
  }

  /** By default it says no at once, and looks in the background only so as to warn. */
  isOutside(name: string): boolean | Promise<boolean> {
    const { declared, outsideFirst, log } = this.options;
    if (this.#search.length === 0 || declared.includes(name)) return false;
    if (outsideFirst) return this.#find(name).then(Boolean);
    if (this.#checked.has(name) || this.#checked.size >= MAX_CHECKED) return false;
    this.#checked.add(name);
    this.#find(name).then((host) =>
      host && log.warn(
        `"${name}" is taken for a Cloud Run service, but ${host} exists too. ` +
          `If the app means that host, add --bypass ${name}, or --bare-names=outside-first`,
      )
    ).catch(log.bug);
    return false;
  }

  async #find(name: string): Promise<string | undefined> {
    const hosts = this.#search.map((domain) => `${name}.${domain}`);
    const found = await Promise.all(hosts.map(this.options.exists));
    return hosts[found.indexOf(true)];
  }
}
