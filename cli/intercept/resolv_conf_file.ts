import type { Nameserver } from "../../dns/exchange.ts";
import {
  parseResolvConf,
  recoverOriginal,
  type ResolvConf,
  rewriteResolvConf,
} from "../../dns/resolv_conf.ts";
import { type Config, isOwnDnsAddress } from "../config/config.ts";
import { decodeText, readTextIfAny } from "../decode_text.ts";

/** The resolv.conf on disk, seen through any rewrite by a runsd. */
export class ResolvConfFile {
  /** Whether a runsd, living or killed, has rewritten it. */
  readonly isRewritten: boolean;
  readonly #config: Config;
  readonly #original: Uint8Array;
  readonly #conf: ResolvConf;
  #written: string | undefined;

  constructor(config: Config) {
    const bytes = Deno.readFileSync(config.resolvConf);
    const text = decodeText(bytes);
    const recovered = recoverOriginal(text);
    this.#config = config;
    this.isRewritten = recovered !== undefined;
    this.#original = recovered ?? bytes;
    this.#conf = parseResolvConf(decodeText(this.#original));
    this.#written = recovered && text;
  }

  /** Where outside names go. */
  get upstreams(): Nameserver[] {
    const config = this.#config;
    if (config.nameserver.length > 0) return config.nameserver;
    const servers = this.#conf.nameservers.filter((server) => !isOwnDnsAddress(server, config));
    if (servers.length > 0) return servers;
    throw new Error(`${config.resolvConf} names no server to forward to; set --nameserver`);
  }

  assertWritable(): void {
    Deno.openSync(this.#config.resolvConf, { write: true }).close();
  }

  pointAtRunsd(searchDomain: string): void {
    const options = { searchDomain, ndots: this.#config.ndots, hostname: Deno.hostname() };
    const text = rewriteResolvConf(this.#original, this.#conf, options);
    try {
      this.#overwrite(new TextEncoder().encode(text));
    } catch (error) {
      this.#overwrite(this.#original);
      throw error;
    }
    this.#written = text;
  }

  /** Puts the original back, unless someone else has changed the file since. */
  restore(): void {
    if (this.#written === undefined) return;
    if (readTextIfAny(this.#config.resolvConf) === this.#written) this.#overwrite(this.#original);
    this.#written = undefined;
  }

  /** In place, as it is a bind mount; and never empty, as a resolver may read it meanwhile. */
  #overwrite(bytes: Uint8Array): void {
    const file = Deno.openSync(this.#config.resolvConf, { write: true });
    try {
      for (let sent = 0; sent < bytes.length;) sent += file.writeSync(bytes.subarray(sent));
      file.truncateSync(bytes.length);
    } finally {
      file.close();
    }
  }
}
