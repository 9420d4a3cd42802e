import { CallerVerifier } from "../../auth/caller_verifier.ts";
import type { LocalIssuer } from "../../auth/local_issuer.ts";
import { refuseForeignHost } from "../../proxy/calls/foreign_pages.ts";
import { frontEnd } from "../../proxy/inbound/front_end.ts";
import { InboundDoor } from "../../proxy/inbound/inbound_door.ts";
import { publicError } from "../../proxy/message/call_error.ts";
import { deferCall } from "../../proxy/message/defer_call.ts";
import { refuseCall } from "../../proxy/message/error_reply.ts";
import type { StartCall } from "../../proxy/message/flow.ts";
import { sleep } from "../../telemetry/deadline.ts";
import type { CallPath } from "../call_path/call_path.ts";
import { ExitError, usageError } from "../exit_error.ts";
import { buildRoutes, type InboundParts, routeSpecs } from "../inbound/build_routes.ts";
import { checkRoutes, type InboundPorts, localPortOf } from "../inbound/check_routes.ts";
import type { InboundPort } from "../inbound/inbound.ts";
import { accepts, freePort, givenPort } from "../inbound/ports.ts";
import { emulatedAudience } from "./emulated_target.ts";
import { Register } from "./register.ts";

/** How long a call waits for the app to listen, as for a cold start. */
const START_PATIENCE_MS = 30_000;
const POLL_MS = 20;

/** The inbound door under `--as`: on loopback, behind a front end, and in the register. */
export class EmulatedService implements InboundPort {
  #hasStarted = false;

  private constructor(
    private readonly callPath: CallPath,
    private readonly door: InboundDoor,
    readonly ports: InboundPorts,
    private readonly claim: Disposable,
  ) {}

  static async prepare(
    parts: Omit<InboundParts, "appPort">,
    hasChild: boolean,
  ): Promise<EmulatedService> {
    const { callPath, callPath: { config, budget } } = parts;
    const name = config.as!;
    const app = config.appPort ?? (givenPort(config) || (hasChild ? freePort() : undefined));
    if (app === undefined) {
      throw usageError("serve --as needs --app-port, the port on which the app listens.");
    }
    checkRoutes(config, { own: 0, app });
    const routes = await buildRoutes({ ...parts, appPort: app });
    const ready = Promise.withResolvers<EmulatedService>();
    let service: EmulatedService | undefined;
    const afterStart: StartCall = (request, client) =>
      service && service.#hasStarted ? routes(request, client) : deferCall(
        request,
        client,
        budget,
        ready.promise.then((own) => own.#awaitApp()).then(() => () => routes(request, client)),
      );
    const audiences = [emulatedAudience(name.replace(/^.*?---/, ""))];
    // The emulator's own key, whatever an outer one has put into RUNSD_JWKS_URL.
    const { jwks } = (await callPath.tokens()).source as LocalIssuer;
    const verifier = new CallerVerifier(() => Promise.resolve(jwks), callPath.log);
    const guarded = config.allowUnauthenticated
      ? afterStart
      : frontEnd(verifier, audiences, budget, afterStart);
    const door = new InboundDoor((request, client) => {
      const refusal = refuseForeignHost(request, {
        allowed: config.allowOrigin,
        isService: (host) => host.endsWith(".run.app"),
      });
      return refusal ? refuseCall(client, request, refusal) : guarded(request, client);
    }, callPath.doorOptions);

    const own = door.listen(0, "loopback");
    audiences.push(`http://127.0.0.1:${own}`, `http://localhost:${own}`);
    let claim: Disposable | undefined;
    try {
      claim = await new Register(config).claim(name, own);
      if (hasChild && await accepts(app)) {
        throw new ExitError(`port ${app} is in use. Unset PORT, or choose another.`);
      }
    } catch (error) {
      claim?.[Symbol.dispose]();
      await door.drain(0);
      throw error;
    }
    ready.resolve(service = new EmulatedService(callPath, door, { own, app }, claim));
    return service;
  }

  open(): Promise<void> {
    const { log, config: { as: name, allowUnauthenticated } } = this.callPath;
    const { own, app } = this.ports;
    log.write(
      "INFO",
      `${name} is http://${name} under runsd --emulate, and http://127.0.0.1:${own}` +
        `${allowUnauthenticated ? "" : " with a token"}; the app has PORT=${app}`,
    );
    return Promise.resolve();
  }

  async beforeTerm(): Promise<void> {
    this.claim[Symbol.dispose]();
    await this.door.finishBeforeSignal(this.callPath.config.gracePeriod);
  }

  /** The name goes before the port does, so that no caller meets whoever has the port next. */
  drain(graceMs: number): Promise<number> {
    this.claim[Symbol.dispose]();
    return this.door.drain(graceMs);
  }

  async #awaitApp(): Promise<void> {
    const { config } = this.callPath;
    const port = localPortOf(routeSpecs(config).find(({ match }) => match === "")!, this.ports.app);
    for (
      let left = START_PATIENCE_MS;
      port && !this.#hasStarted && !await accepts(port);
      left -= POLL_MS
    ) {
      if (left <= 0) {
        throw publicError(503, `runsd: ${config.as} does not listen on its PORT, ${port}`);
      }
      await sleep(POLL_MS);
    }
    this.#hasStarted = true;
  }
}
