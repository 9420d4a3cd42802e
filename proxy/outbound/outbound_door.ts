import { type CallContext, startCall } from "../calls/call.ts";
import { Door, type DoorOptions, type Entrance } from "../door/door.ts";
import type { Flow, RequestHead } from "../message/flow.ts";
import { outsideRoute, type UserProxy } from "../routing/outside_route.ts";
import type { Router } from "../routing/router.ts";
import { listenOnLoopback } from "../wire/loopback.ts";
import { type PagePolicy, refuseForeignPage } from "./foreign_pages.ts";

/** The door for the app's own calls. It listens on loopback only. */
export class OutboundDoor extends Door {
  constructor(
    private readonly context: CallContext,
    private readonly router: Router,
    options: DoorOptions,
    /** Set away from Cloud Run, where a browser may reach the door. */
    private readonly pages: PagePolicy | undefined,
  ) {
    super(options);
  }

  /**
   * Listens on loopback, and returns the port. With `userProxy`, the port is a forward proxy too,
   * and lets requests for outside hosts pass.
   */
  listen(port: number, userProxy?: UserProxy): number {
    const { context, router, pages } = this;
    const passesThrough = ({ scheme, method, authority }: RequestHead): boolean =>
      userProxy !== undefined && (scheme !== undefined || method === "CONNECT") &&
      !router.isService(authority);
    const entrance: Entrance = {
      entersDoor: ({ authority }) => router.isService(authority),
      passesThrough,
      startCall(request, client): Flow {
        if (passesThrough(request)) {
          return startCall(
            context,
            request,
            Promise.try(outsideRoute, request, userProxy!),
            client,
          );
        }
        const refusal = pages && refuseForeignPage(request, pages);
        const route = refusal ? Promise.reject(refusal) : router.route(request.authority);
        return startCall(context, request, route, client);
      },
    };
    const listeners = listenOnLoopback(port, (at) => Deno.listen({ ...at, tcpBacklog: 4096 }));
    for (const listener of listeners) this.open(listener, entrance);
    return listeners[0].addr.port;
  }
}
