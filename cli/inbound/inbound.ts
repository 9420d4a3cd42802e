import { InboundDoor } from "../../proxy/inbound/inbound_door.ts";
import { sleep } from "../../telemetry/deadline.ts";
import { describeError } from "../../telemetry/logger.ts";
import type { CallPath } from "../call_path/call_path.ts";
import type { RouteSpec } from "../config/route_spec.ts";
import { ExitError } from "../exit_error.ts";
import { buildRoutes, type InboundParts, routeSpecs } from "./build_routes.ts";
import { checkRoutes, type InboundPorts, localPortOf } from "./check_routes.ts";
import { accepts, choosePorts } from "./ports.ts";

const POLL_MS = 20;
const BIND_RETRY_MS = 1000;
const COMPLAIN_AFTER_MS = 10_000;
/** How much longer than the app the servers behind other routes may take. */
const OTHER_PORTS_MS = 5000;

/** The inbound port, from the app's start to its end. */
export interface InboundPort {
  readonly ports: InboundPorts;
  open(): Promise<void>;
  /** Resolves when the app should hear SIGTERM. */
  beforeTerm(): Promise<void>;
  /** Returns how many connections it had to cut. */
  drain(graceMs: number): Promise<number>;
}

/** The one on `$PORT`, for everyone. */
export class Inbound implements InboundPort {
  #isClosed = false;

  private constructor(
    private readonly callPath: CallPath,
    private readonly door: InboundDoor,
    readonly ports: InboundPorts,
  ) {}

  /** Checks and loads all that it needs, and does not listen yet. */
  static async prepare(parts: Omit<InboundParts, "appPort">, hasChild: boolean): Promise<Inbound> {
    const { callPath } = parts;
    const ports = choosePorts(callPath.config, hasChild);
    checkRoutes(callPath.config, ports);
    const door = new InboundDoor(
      await buildRoutes({ ...parts, appPort: ports.app }),
      callPath.doorOptions,
    );
    for (const port of [ports.own, hasChild && ports.app]) {
      if (port && await accepts(port)) {
        throw new ExitError(`port ${port} is in use. Set another PORT or --app-port.`);
      }
    }
    return new Inbound(callPath, door, ports);
  }

  /** Listens once the app does: Cloud Run takes an open port for a started container. */
  async open(): Promise<void> {
    const { log } = this.callPath;
    await this.#awaitServers();
    while (!this.#isClosed) {
      try {
        return log.info(`listening on port ${this.door.listen(this.ports.own, "everywhere")}`);
      } catch (error) {
        log.warnRarely(
          "inbound",
          `cannot listen on PORT ${this.ports.own}: ${describeError(error)}; trying again`,
        );
        await sleep(BIND_RETRY_MS);
      }
    }
  }

  async beforeTerm(): Promise<void> {
    this.#isClosed = true;
    await this.door.finishBeforeSignal(this.callPath.config.gracePeriod);
  }

  drain(graceMs: number): Promise<number> {
    this.#isClosed = true;
    return this.door.drain(graceMs);
  }

  async #awaitServers(): Promise<void> {
    const { config, log } = this.callPath;
    const specs = routeSpecs(config);
    const portsOf = (
      some: RouteSpec[],
    ): number[] => [...new Set(some.flatMap((spec) => localPortOf(spec, this.ports.app) ?? []))];
    const all = portsOf(specs);
    const main = portsOf(
      specs.filter(({ match, target }) => match === "" || target.kind === "app"),
    );
    for (const port of main.length > 0 ? main : all) {
      if (await this.#awaitPort(port, COMPLAIN_AFTER_MS)) continue;
      log.warn(
        `PORT stays closed until the app listens on ${port}. ` +
          "If it listens on a port of its own, name that with --app-port",
      );
      await this.#awaitPort(port, Infinity);
    }
    await Promise.all(
      all.filter((port) => main.length > 0 && !main.includes(port)).map(async (port) => {
        if (!await this.#awaitPort(port, OTHER_PORTS_MS)) {
          log.warn(`nothing listens on port ${port} yet, which a route names`);
        }
      }),
    );
  }

  /** False if the time ran out. It counts polls, so a freeze is not counted. */
  async #awaitPort(port: number, ms: number): Promise<boolean> {
    for (let left = ms; !this.#isClosed && !await accepts(port); left -= POLL_MS) {
      if (left <= 0) return false;
      await sleep(POLL_MS);
    }
    return true;
  }
}
