import { LocalIssuer } from "../../auth/local_issuer.ts";
import { emulateMetadata, JWKS_PATH } from "../../auth/metadata_emulator.ts";
import type { CallContext } from "../../proxy/calls/call.ts";
import { tokenFor } from "../../proxy/calls/credentials.ts";
import { RefusalWarner } from "../../proxy/calls/refusal_warner.ts";
import { OutboundDoor } from "../../proxy/outbound/outbound_door.ts";
import { logCall } from "../../telemetry/access_log.ts";
import { describeError, type Logger } from "../../telemetry/logger.ts";
import { CallPath } from "../call_path/call_path.ts";
import type { Config } from "../config/config.ts";
import { ExitError } from "../exit_error.ts";
import { EMULATED_PROJECT_ID, emulatedServiceName } from "../identity/choose_token_source.ts";
import { Interception } from "../intercept/interception.ts";
import { answerAdmin, type Phase } from "./admin_server.ts";

/** All of runsd but the supervisor: what `run`, `serve` and `start()` have in common. */
export class Daemon {
  phase: Phase = "starting";
  /** What a child needs in its environment. */
  readonly variables: Record<string, string> = {};
  readonly #callPath: CallPath;
  readonly #stopServers = new AbortController();
  readonly #servers: Deno.HttpServer[] = [];
  #door: OutboundDoor | undefined;
  #interception: Interception | undefined;
  #closed: Promise<void> | undefined;

  constructor(private readonly config: Config, private readonly log: Logger) {
    this.#callPath = new CallPath(config, log);
  }

  get proxyPorts(): number[] {
    return this.#interception?.ports ?? [];
  }

  /** Resolves once calls can be made. Whatever the outcome, `close` undoes it. */
  async start(): Promise<void> {
    const { config } = this;
    const callPath = this.#callPath;
    if (config.adminAddress) {
      this.#serveHttp(
        config.adminAddress,
        (request) => answerAdmin(request, this.phase, callPath.metrics),
        `listen on ${config.sources.adminAddress}`,
      );
    }
    const context = await callPath.callContext();
    if (context.tokens.source instanceof LocalIssuer) await this.#emulate(context.tokens.source);
    if (this.#closed) return;
    this.#door = new OutboundDoor(this.#observed(context), callPath.router, callPath.doorOptions);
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
  close(): Promise<void> {
    return this.#closed ??= this.#close();
  }

  async #close(): Promise<void> {
    this.phase = "stopping";
    // First, so that a SIGKILL during the drain leaves resolv.conf as it was.
    this.#interception?.release();
    const cut = await this.#door?.drain(this.config.gracePeriod);
    if (cut) this.log.warn(`cut ${cut} busy connection(s) at the end of --grace-period`);
    await this.#interception?.close();
    this.#callPath.close();
    this.#stopServers.abort();
    await Promise.all(this.#servers.map((server) => server.finished));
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

  async #emulate(issuer: LocalIssuer): Promise<void> {
    const { region, number } = await this.#callPath.findProject();
    const instance = { projectId: EMULATED_PROJECT_ID, projectNumber: number!, region };
    const port = this.#serveHttp(
      { hostname: "127.0.0.1", port: 0 },
      (request) => emulateMetadata(request, issuer, instance),
      "start the metadata emulator",
    );
    const host = `127.0.0.1:${port}`;
    const name = emulatedServiceName(this.config);
    Object.assign(this.variables, {
      K_SERVICE: name,
      K_CONFIGURATION: name,
      K_REVISION: `${name}-00001`,
      GCE_METADATA_HOST: host,
      GCE_METADATA_IP: host,
      RUNSD_JWKS_URL: `http://${host}${JWKS_PATH}`,
      // A runsd further down sees K_SERVICE, and must not take it as leave to rewrite resolv.conf.
      RUNSD_INTERCEPT: "proxy-env",
    });
  }

  #serveHttp(
    address: { hostname: string; port: number },
    handler: (request: Request) => Response | Promise<Response>,
    purpose: string,
  ): number {
    try {
      const { signal } = this.#stopServers;
      const onError = (): Response => new Response(null, { status: 400 });
      const server = Deno.serve({ ...address, signal, onError, onListen(): void {} }, handler);
      this.#servers.push(server);
      return server.addr.port;
    } catch (error) {
      throw new ExitError(`cannot ${purpose}: ${describeError(error)}`);
    }
  }
}
