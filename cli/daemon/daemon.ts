import { tokenFor } from "../../proxy/calls/credentials.ts";
import type { PagePolicy } from "../../proxy/calls/foreign_pages.ts";
import { OutboundDoor } from "../../proxy/outbound/outbound_door.ts";
import { describeError } from "../../telemetry/logger.ts";
import { attempt } from "../attempt.ts";
import { CallPath } from "../call_path/call_path.ts";
import type { Config } from "../config/config.ts";
import type { InboundPort } from "../inbound/inbound.ts";
import { Interception } from "../intercept/interception.ts";
import type { StderrLogger } from "../stderr_logger.ts";
import type { Phase } from "./admin_server.ts";
import { observeCalls } from "./observe_calls.ts";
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
  #inbound: InboundPort | undefined;
  #closed: Promise<void> | undefined;

  static async create(config: Config, log: StderrLogger): Promise<Daemon> {
    return new Daemon(config, log, await CallPath.create(config, log));
  }

  private constructor(
    private readonly config: Config,
    private readonly log: StderrLogger,
    callPath: CallPath,
  ) {
    this.#callPath = callPath;
    this.#stopReleasing = releaseMemoryAfterBursts(callPath.budget);
  }

  get proxyPorts(): number[] {
    return this.#interception?.ports ?? [];
  }

  /** Resolves once calls can be made. Whatever the outcome, `close` undoes it. */
  async start({ hasChild = false } = {}): Promise<void> {
    const { config } = this;
    const callPath = this.#callPath;
    if (config.adminAddress) await this.#serveAdmin(config.adminAddress);
    const context = await observeCalls(callPath, await callPath.callContext());
    if (config.emulate) {
      const { emulate } = await import("../emulation/emulate.ts");
      Object.assign(this.variables, await emulate(callPath, await this.#ownServers()));
    }
    if (this.#closed) return;
    const { router, doorOptions } = callPath;
    const pages: PagePolicy | undefined = config.cloudRunVariable
      ? undefined
      : { allowed: config.allowOrigin, isService: (host) => router.isService(host) };
    if (config.inbound || config.as) {
      const kind = config.as
        ? (await import("../emulation/emulated_service.ts")).EmulatedService
        : (await import("../inbound/inbound.ts")).Inbound;
      const inbound = await kind.prepare({ callPath, context, pages }, hasChild);
      if (this.#closed) return void await inbound.drain(0);
      this.#inbound = inbound;
      if (hasChild) this.variables.PORT = String(inbound.ports.app);
    }
    if (config.isActive) {
      this.#door = new OutboundDoor(context, router, doorOptions, pages);
      this.#interception = new Interception(callPath, this.#door);
      Object.assign(this.variables, await this.#interception.start());
      if (!this.#closed) this.#forwardPorts(this.#door);
    }
    if (!this.#closed) this.phase = "ready";
    this.#inbound?.open().catch(this.log.bug);
  }

  /** Resolves when the app should hear that it is to stop. */
  async beforeTerm(): Promise<void> {
    if (!this.#inbound) return;
    this.phase = "stopping";
    await this.#inbound.beforeTerm();
  }

  /** Work that the first calls would otherwise wait for. */
  warmUp(): void {
    this.#interception?.warmUp().then(() => this.#callPath.warmUp()).catch(this.log.bug);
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
    // Inbound calls go first, since they may still need to call out.
    const startedAt = performance.now();
    const cut = (await this.#inbound?.drain(graceMs) ?? 0) +
      (await this.#door?.drain(Math.max(0, graceMs - (performance.now() - startedAt))) ?? 0);
    if (cut) this.log.warn(`cut ${cut} busy connection(s) at the end of --grace-period`);
    await this.#interception?.close();
    this.#callPath.close();
    this.#stopReleasing();
    await this.#servers?.close();
  }

  #forwardPorts(door: OutboundDoor): void {
    const { forward, sources, cloudRunVariable } = this.config;
    for (const { port, name } of forward) {
      attempt(`listen for ${sources.forward} ${port}=${name}`, () => door.forward(port, name));
      if (!cloudRunVariable) this.log.write("INFO", `http://localhost:${port} leads to ${name}`);
    }
  }

  async #warm(name: string): Promise<void> {
    const { router, pool } = this.#callPath;
    await Promise.all((await router.route(name)).targets.map(async (target) => {
      pool.prepare(target.endpointFor({ fields: [] }));
      await tokenFor(target.needs, await this.#callPath.tokens());
    }));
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
