import type { OutboundDoor } from "../../proxy/outbound/outbound_door.ts";
import { warmUpTls } from "../../proxy/pool/dial.ts";
import { describeError } from "../../telemetry/logger.ts";
import { attempt } from "../attempt.ts";
import type { CallPath } from "../call_path/call_path.ts";
import { ExitError } from "../exit_error.ts";
import { mayLackProject } from "../identity/find_project.ts";
import { DnsInterception, repairResolvConf } from "./dns_interception.ts";
import { dnsModePorts, prefersDns } from "./intercept_mode.ts";
import { proxyVariables, readUserProxy } from "./proxy_env.ts";

/** Makes the app's calls arrive at the front door: by DNS, or by proxy variables. */
export class Interception {
  ports: number[] = [];
  #dns: DnsInterception | undefined;
  #region: Promise<string | undefined> | undefined;
  #isReleased = false;

  constructor(private readonly callPath: CallPath, private readonly door: OutboundDoor) {}

  /** Returns the variables that the child needs. */
  async start(): Promise<Record<string, string>> {
    const { config, log } = this.callPath;
    if (!prefersDns(config)) return await this.#useProxyEnv(config.proxyPort);
    try {
      await this.#useDns();
      return {};
    } catch (error) {
      if (error instanceof ExitError) throw error;
      await Promise.all([this.door.stopListening(), this.close()]);
      const cause = describeError(error);
      if (config.intercept === "dns" || config.skipProxy) {
        throw new ExitError(`${cause}. Run as root on free ports, or use --intercept=proxy-env.`);
      }
      log.warn(
        `${cause}. Using proxy variables, which some clients ignore; ` +
          "--intercept=proxy-env silences this.",
      );
      const wanted = config.proxyPort.filter((port) => port !== Number(config.env.PORT));
      return await this.#useProxyEnv(wanted).catch(async (error) => {
        if (wanted.length === 0) throw error;
        await this.door.stopListening();
        return await this.#useProxyEnv([]);
      });
    }
  }

  /** Loads what the app's first lookup and call would otherwise wait for. */
  async warmUp(): Promise<void> {
    await this.#dns?.load();
    if (this.ports.length === 0 || this.#isReleased) return;
    const seeded = warmUpTls();
    // An app that speaks only gRPC never needs this lane, so it loads early only on request.
    if (this.callPath.config.warm.length > 0) this.door.warmUp();
    await seeded;
  }

  /** Gives resolv.conf back. The DNS server stays, for resolvers that have not read it again. */
  release(): void {
    this.#isReleased = true;
    this.#dns?.restore();
  }

  async close(): Promise<void> {
    const dns = this.#dns;
    this.#dns = undefined;
    await dns?.close();
  }

  async #useDns(): Promise<void> {
    const { config, log } = this.callPath;
    if (!config.skipDns) {
      this.#dns = new DnsInterception(
        this.callPath,
        (name) => this.door.addressOf(name, this.ports),
      );
    }
    this.ports = dnsModePorts(config)
      .map((port) => attempt(`listen on port ${port}`, () => this.door.listen(port)));
    const region = await this.#findRegion();
    if (!this.#isReleased) this.#dns?.takeOver(region);
    log.info(`intercepting by DNS; proxy ports: ${this.ports.join(", ") || "none"}`);
  }

  async #useProxyEnv(wanted: number[]): Promise<Record<string, string>> {
    const { config, log } = this.callPath;
    if (!config.emulate && !config.skipDns) repairResolvConf(config, log);
    if (config.skipProxy) return {};
    const userProxy = readUserProxy(config.env, wanted);
    this.ports = [...new Set(wanted.length > 0 ? wanted : [0])].map((port) => {
      try {
        return this.door.listen(port, userProxy);
      } catch (error) {
        const cause = describeError(error);
        throw new ExitError(
          `cannot listen on port ${port}: ${cause}. Choose another --proxy-port.`,
        );
      }
    });
    this.callPath.rules.searchRegion = await this.#findRegion();
    log.info(`intercepting by proxy variables; proxy: http://127.0.0.1:${this.ports[0]}`);
    const { nodeVariables } = await import("./node_variables.ts");
    const [port] = this.ports;
    const exempt = [...userProxy.noProxy, Deno.hostname()].map((host) =>
      host.toLowerCase().replace(/^\*?\./, "")
    );
    return {
      ...proxyVariables(port, config.env),
      ...nodeVariables(config, { port, names: this.callPath.rules.options, exempt }, log),
    };
  }

  /** On Cloud Run, a metadata outage must not keep the app from starting: calls ask again. */
  #findRegion(): Promise<string | undefined> {
    const { config, log } = this.callPath;
    return this.#region ??= this.callPath.findProject().then(({ region }) => region, (error) => {
      if (mayLackProject(config)) return config.region;
      if (!config.cloudRunVariable) throw new ExitError(describeError(error));
      if (!this.#isReleased) log.warn(`${describeError(error)} Each call will ask again.`);
      return config.region;
    });
  }
}
