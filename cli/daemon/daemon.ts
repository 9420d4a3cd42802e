import type { CallContext } from "../../proxy/calls/call.ts";
import { tokenFor } from "../../proxy/calls/credentials.ts";
import { RefusalWarner } from "../../proxy/calls/refusal_warner.ts";
import type { PagePolicy } from "../../proxy/outbound/foreign_pages.ts";
import { OutboundDoor } from "../../proxy/outbound/outbound_door.ts";
import { logCall } from "../../telemetry/access_log.ts";
import { describeError } from "../../telemetry/logger.ts";
import { attempt } from "../attempt.ts";
import { CallPath } from "../call_path/call_path.ts";
import type { Config } from "../config/config.ts";
import { Interception } from "../intercept/interception.ts";
import type { StderrLogger } from "../stderr_logger.ts";
import type { Phase } from "./admin_server.ts";
import type { OwnServers } from "./own_servers.ts";
import { releaseMemoryAfterBursts } from "./release_memory.ts";

/** All of runsd but the supervisor: what `run`, `serve` and `start()` have in common. */
export class Daemon {
  phase: Phase = "starting";
  /** What a child needs in its environment. */
  readonly variables: Record<string, string> = {};
  readonly #callPath: CallPath;
  readonly #stopReleasing: () => void;
  #servers: OwnServers | undefined;
  #door: OutboundDoor | undefined;
  #interception: Interception | undefined;
  #closed: Promise<void> | undefined;

  constructor(private readonly config: Config, private readonly log: StderrLogger) {
    this.#callPath = new CallPath(config, log);
    this.#stopReleasing = releaseMemoryAfterBursts(this.#callPath.budget);
  }

  get proxyPorts(): number[] {
    return this.#interception?.ports ?? [];
  }

  /** Resolves once calls can be made. Whatever the outcome, `close` undoes it. */
  async start(): Promise<void> {
    const { config } = this;
    const callPath = this.#callPath;
    if (config.adminAddress) await this.#serveAdmin(config.adminAddress);
    const context = await callPath.callContext();
    if (config.emulate) {
      const { emulate } = await import("../emulation/emulate.ts");
      Object.assign(this.variables, await emulate(callPath, await this.#ownServers()));
    }
    if (this.#closed) return;
    const { router, doorOptions } = callPath;
    const pages: PagePolicy | undefined = config.cloudRunVariable
      ? undefined
      : { allowed: config.allowOrigin, isService: (host) => router.isService(host) };
    this.#door = new OutboundDoor(this.#observed(context), router, doorOptions, pages);
    this.#interception = new Interception(callPath, this.#door);
    Object.assign(this.variables, await this.#interception.start());
    if (!this.#closed) this.phase = "ready";
  }

  /** Work that the first calls would otherwise wait for. */
  warmUp(): void {
    this.#interception?.warmUp().catch(this.log.bug);
    if (this.proxyPorts.length === 0) return;
    for (const name of this.config.warm) {
      this.#warm(name).catch((error) =>
        this.#closed || this.log.warn(`cannot warm ${name}: ${describeError(error)}`)
      );
    }
  }

  /** Lets calls in flight finish, for at most the grace period, and then undoes everything. */
  close(graceMs: number = this.config.gracePeriod): Promise<void> {
    return this.#closed ??= this.#close(graceMs);
  }

  async #close(graceMs: number): Promise<void> {
    this.phase = "stopping";
    // First, so that a SIGKILL during the drain leaves resolv.conf as it was.
    this.#interception?.release();
    const cut = await this.#door?.drain(graceMs);
    if (cut) this.log.warn(`cut ${cut} busy connection(s) at the end of --grace-period`);
    await this.#interception?.close();
    this.#callPath.close();
    this.#stopReleasing();
    await this.#servers?.close();
  }

  async #warm(name: string): Promise<void> {
    const { router, pool } = this.#callPath;
    await Promise.all((await router.route(name)).targets.map(async (target) => {
      pool.prepare(target.endpointFor({ fields: [] }));
      await tokenFor(target.needs, await this.#callPath.tokens());
    }));
  }

  #observed(context: CallContext): CallContext {
    const { accessLog, adminAddress, cloudRunVariable, env } = this.config;
    const callPath = this.#callPath;
    let projectId = env.GOOGLE_CLOUD_PROJECT;
    if (accessLog && cloudRunVariable) {
      callPath.metadata.fetchProjectId().then((id) => projectId = id, () => {});
    }
    return {
      ...context,
      warner: new RefusalWarner(this.log, (token) => callPath.identify(token)),
      onCall: !accessLog && !adminAddress ? undefined : (call) => {
        if (adminAddress) callPath.metrics.recordCall(call);
        if (accessLog) logCall(this.log, call, projectId);
      },
    };
  }

  async #ownServers(): Promise<OwnServers> {
    const { OwnServers } = await import("./own_servers.ts");
    return this.#servers ??= new OwnServers(this.#callPath.doorOptions);
  }

  async #serveAdmin(address: { hostname: string; port: number }): Promise<void> {
    const { answerAdmin } = await import("./admin_server.ts");
    const servers = await this.#ownServers();
    const { metrics, budget } = this.#callPath;
    metrics.readGauges = () => ({
      bufferBytes: budget.used,
      droppedLines: this.log.output.dropped,
    });
    attempt(
      `listen on ${this.config.sources.adminAddress}`,
      () =>
        servers.listen(
          address,
          ({ method }, url) => answerAdmin(method, url.pathname, this.phase, metrics),
        ),
    );
  }
}
